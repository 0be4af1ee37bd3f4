"""`check_task`: playing a task in every way that sdenv will, and saying what is wrong with it."""

import copy
import random
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from gymnasium import spaces

from sdenv.config.scenario import Scenario, ScenarioLike
from sdenv.envs.single import TaskEnv, lane
from sdenv.envs.vector import TaskVectorEnv
from sdenv.envs.views import View
from sdenv.evaluation.run import evaluate
from sdenv.tasks.abilities import mean_over_sites
from sdenv.tasks.base import Task
from sdenv.tasks.callbacks import InfoFunction
from sdenv.tasks.registry import chosen_task, task_scenario

_LANES = 3
_STEPS = 12  # at most, in each episode
_SEED = 7
_ROUNDING = 1e-3  # batches round differently, and single precision may be fed back
_USE_STREAMS = "take all randomness from self.radio.random(name)"

Trace = list[dict[str, np.ndarray]]  # for the reset and each step: all that came back, by a name for messages


def check_task(task: type[Task] | str, scenario: "ScenarioLike | None" = None, **overrides: Any) -> None:
    """Play a few slots of a task and of its flat forms, and raise a ValueError that names the first fault.

    Observations must stay in their space, a seed must repeat an episode, each lane must equal a single environment,
    and a copy must go on as the original does. The task's rewards, metrics, baselines and picture are tried too.

    Args:
        task: A subclass of `Task`, its ``MODULE:NAME``, or a registered task's name.
        scenario: A preset's name, a TOML file, a dict or a `Scenario`; by default the task's own.
        **overrides: Scenario fields.
    """
    kind = chosen_task(task, scenario)
    resolved = task_scenario(kind, scenario, **overrides)
    for view in View.all_of(kind):
        with _blaming((view.form_class if view.is_form else kind).__name__):
            _Check(view, resolved).run()
    with _blaming(kind.__name__), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "reward=.* counts what is dropped")  # true only of its two slots
        _check_extras(kind, resolved)


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except _FaultError as fault:
        raise ValueError(f"{name} {fault}") from None


class _FaultError(Exception):
    """Its text goes on from the name of the class at fault."""


class _Check:
    def __init__(self, view: View, scenario: Scenario) -> None:
        self._keywords: dict[str, Any] = view._asdict() | {"scenario": scenario}
        self._steps = min(scenario.slots, _STEPS)

    def run(self) -> None:
        before = _global_states()
        env = TaskEnv(**self._keywords)
        actions = self._sample(env.action_space)
        first_lane = actions[:, 0]
        first = _episode(env, _SEED, first_lane)
        for library, state in before.items():
            if _global_states()[library] != state:
                raise _FaultError(f"draws from {library} global generator, which no seed controls; {_USE_STREAMS}")

        fresh = _episode(TaskEnv(**self._keywords), _SEED, first_lane)
        _compare(first, fresh, f"does not repeat from its seed: {{}} differs under the same actions; {_USE_STREAMS}")
        others = [_episode(env, _SEED + index, actions[:, index]) for index in range(1, _LANES)]
        again = _episode(env, _SEED, first_lane)
        _compare(first, again, "carries state over from an earlier episode, which changes {}; start it in begin()")
        self._check_lanes([first, *others], actions)
        self._check_copies(env, first, first_lane)

    def _sample(self, space: spaces.Space[Any]) -> np.ndarray:
        """(steps, lanes, ...)."""
        space = copy.deepcopy(space)
        space.seed(_SEED)
        return np.array([[space.sample() for _ in range(_LANES)] for _ in range(self._steps)])

    def _check_lanes(self, singles: Sequence[Trace], actions: np.ndarray) -> None:
        lanes = TaskVectorEnv(_LANES, autoreset_mode="Disabled", **self._keywords)
        together = _episode(lanes, _SEED, actions)
        for index, single in enumerate(singles):
            _compare(
                single,
                [lane(step, index) for step in together],
                f"mixes its lanes: in lane {index} of {_LANES}, {{}} differs from that of the same episode alone; "
                "no sum, mean, sort or index may run over the first axis",
                _ROUNDING,
            )

    def _check_copies(self, env: TaskEnv, expected: Trace, actions: np.ndarray) -> None:
        half = len(actions) // 2
        _episode(env, _SEED, actions[:half])
        try:
            twin = copy.deepcopy(env)
        except Exception as error:
            raise _FaultError(f"cannot be copied, as planners and workers need: {error}") from error
        for one in (twin, env):
            _compare(
                expected[half + 1 :],
                [_step(one, action) for action in actions[half:]],
                "shares state with its copies, which changes {}; keep state on self, not in the class or the module",
                first_step=half + 1,
            )


def _episode(env: Any, seed: int, actions: np.ndarray) -> Trace:
    observation, _ = env.reset(seed=seed)
    returned = [_within_space(env, observation)]
    trace = copy.deepcopy(returned)
    for action in actions:
        returned.append(_step(env, action))
        trace.append(copy.deepcopy(returned[-1]))
    _compare(trace, returned, "later overwrites {}, which a learner may have kept; return a fresh array")
    return trace


def _step(env: Any, action: np.ndarray) -> dict[str, np.ndarray]:
    observation, reward, _, _, info = env.step(action)
    values = _within_space(env, observation) | {"the reward": np.asarray(reward)}
    values |= {f"info[{key!r}]": np.asarray(value) for key, value in info.items() if not key.startswith("_")}
    for name, value in values.items():
        if not np.isfinite(value).all():
            raise _FaultError(f"returns NaN or infinity in {name}")
    return values


def _within_space(env: Any, observation: Any) -> dict[str, np.ndarray]:
    """The observation's arrays by their names."""
    space = env.observation_space
    parts = {"the observation": (observation, space)}
    if isinstance(space, spaces.Dict):
        if not isinstance(observation, Mapping) or observation.keys() != space.keys():
            raise _FaultError(f"leaves its observation space, which is a dict of {', '.join(space)}")
        parts = {f"observation[{key!r}]": (observation[key], part) for key, part in space.items()}
    for name, (value, box) in parts.items():
        if (value.shape, value.dtype) != (box.shape, box.dtype):
            raise _FaultError(
                f"leaves its observation space: {name} is {value.dtype} {value.shape}, not {box.dtype} {box.shape}"
            )
        outside = ~((box.low <= value) & (value <= box.high))
        if outside.any():
            raise _FaultError(
                f"leaves its observation space: {name} holds {value[outside][0]:.4g}, outside its bounds of "
                f"{box.low[outside][0]:g} and {box.high[outside][0]:g}"
            )
    return {name: value for name, (value, _) in parts.items()}


def _compare(expected: Trace, found: Trace, fault: str, tolerance: float = 0.0, first_step: int = 0) -> None:
    """``fault`` has a gap for what differs. ``tolerance`` is relative to each array's largest entry."""
    for step, (old, new) in enumerate(zip(expected, found, strict=True), first_step):
        when = f"step {step}" if step else "the reset"
        if old.keys() != new.keys():
            raise _FaultError(fault.format(f"the set of keys in the info at {when}"))
        for name, value in old.items():
            allowed = tolerance * np.abs(1.0 * value).max(initial=1)
            if value.shape != new[name].shape or not np.allclose(1.0 * value, 1.0 * new[name], 0, allowed):
                raise _FaultError(fault.format(f"{name} at {when}"))


def _global_states() -> dict[str, Any]:
    states = {"NumPy's": repr(np.random.get_state()), "Python's": random.getstate()}  # noqa: NPY002
    torch = sys.modules.get("torch")
    return states if torch is None else states | {"torch's": torch.get_rng_state().tolist()}


def _check_extras(kind: type[Task], scenario: Scenario) -> None:
    """Each of these raises an error of its own that names the part at fault."""
    from sdenv.baselines import make, names

    short = Scenario.of(scenario, slots=min(scenario.slots, 2))
    lanes = TaskVectorEnv(_LANES, short, task=kind, render_mode="rgb_array")
    lanes.action_space.seed(_SEED)
    lanes.reset(seed=_SEED)
    masked = lanes.step(lanes.action_space.sample())[4]
    info = {name: value for name, value in masked.items() if not name.startswith("_")}
    lanes.render()
    for name, function in kind.rewards.items():
        mean_over_sites(lanes.core.task, InfoFunction(f"the reward {name!r}", function, short), info)
    policies = {name: make(name, lanes) for name in kind.usual_baselines or names(kind)}
    evaluate(policies, short, task=kind, episodes=_LANES, bound=False)
