"""Asking a policy for its actions."""

import inspect
import random
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np

from sdenv.aliases import BoolArray
from sdenv.envs.single import lane
from sdenv.evaluation.lanes import Lanes
from sdenv.evaluation.sb3.models import is_model
from sdenv.policy import is_built_in


class PolicyRunner:
    """Calls ``predict`` with the arguments that it takes, carries its recurrent state, and times it.

    Where sites are shown apart, each has a call and a state of its own, so no call holds two sites of one network.
    sdenv's own policies keep their lanes apart anyway, and are faster in one call.
    """

    def __init__(self, policy: Any, batched: bool) -> None:
        self._predict = policy.predict
        self._batched = batched
        self._is_built_in = is_built_in(type(policy))
        parameters = inspect.signature(policy.predict).parameters.values()
        self._accepted = {p.name for p in parameters}
        if any(p.kind is p.VAR_KEYWORD for p in parameters):
            self._accepted |= {"state", "episode_start", "deterministic", "action_masks"}
        self._states: dict[int, Any] = {}
        self.seconds = 0.0

    def __call__(self, lanes: Lanes) -> Any:
        observation = lanes.observation()
        starting = lanes.starting()
        masks = lanes.masks() if "action_masks" in self._accepted else None
        if lanes.sites == 1 or (self._is_built_in and self._batched):
            return self._decide(0, observation, starting, masks)
        actions = []
        for site in range(lanes.sites):
            own = np.arange(site, len(starting), lanes.sites)  # an index array copies, so no other site's is in reach
            actions.append(self._decide(site, lane(observation, own), starting[own], None))
        return np.stack(actions, 1).reshape(len(starting), *np.shape(actions[0])[1:])

    def _decide(self, site: int, observation: Any, starting: BoolArray, masks: BoolArray | None) -> Any:
        state = None if starting.all() else self._states.get(site)
        offered = {"state": state, "episode_start": starting, "deterministic": True}
        if masks is not None:
            offered["action_masks"] = masks if self._batched else masks[0]
        keywords = {key: value for key, value in offered.items() if key in self._accepted}
        observation = observation if self._batched else lane(observation, 0)
        begun = time.perf_counter()
        result = self._predict(observation, **keywords)
        self.seconds += time.perf_counter() - begun
        has_state = isinstance(result, tuple) and len(result) == 2
        action, self._states[site] = result if has_state else (result, None)
        return action if self._batched else [action]


def takes_batches(policy: Any, lanes: Lanes) -> bool:
    """Try a few ``lanes``. This also compiles and warms up whatever the policy uses before it is timed."""
    lanes.reset(0)
    try:
        return np.shape(PolicyRunner(policy, batched=True)(lanes)) == lanes.action_shape
    except Exception:  # if it is no matter of batches, the error comes back with a single observation
        if is_model(policy):
            raise
        return False


@contextmanager
def seeded(policy: Any, seed: int) -> Iterator[None]:
    """Seed a policy that asks for it, and afterwards undo whatever that did to the global generators.

    A Stable-Baselines3 model acts deterministically here, and its method would rewind its training environment.
    """
    set_seed = getattr(policy, "set_random_seed", None)
    if set_seed is None or is_model(getattr(set_seed, "__self__", None)):
        yield
        return
    torch = sys.modules.get("torch")
    python_state = random.getstate()
    numpy_state = np.random.get_state()  # noqa: NPY002
    try:
        with nullcontext() if torch is None else torch.random.fork_rng(devices=[]):
            set_seed(seed)
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
