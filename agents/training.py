"""Training with validation, checkpoints and resumption."""

import importlib.util
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import torch

from sdenv.agents import runs
from sdenv.agents.algorithms.base import Arrays, Learner, as_arrays, section
from sdenv.agents.networks.base import Agent
from sdenv.agents.samples import variant
from sdenv.agents.settings import Training
from sdenv.agents.starting import inherited, starting_point
from sdenv.agents.table import pairing_of, training_settings
from sdenv.config.scenario import Scenario, ScenarioLike, unmarked
from sdenv.envs.randomisation import Ranges, blaming
from sdenv.envs.vector import make_vector
from sdenv.evaluation.run import validate
from sdenv.evaluation.variants import Variant
from sdenv.files.archives import read_arrays
from sdenv.files.storage import exclusive, refuse_occupied, write_atomic
from sdenv.files.tables import format_csv
from sdenv.kernels.runtime.threads import limited_threads
from sdenv.own_code import allow_modules
from sdenv.progress import Progress
from sdenv.randomness import Purpose, derive_seed
from sdenv.tasks.budget import uncounted
from sdenv.tasks.registry import TaskLike, chosen_task, task_class, task_scenario

_CHECKPOINTS = 20
_LONGEST_STRETCH = 2_000_000  # steps between checkpoints


def train(
    out: str | Path,
    scenario: "ScenarioLike | None" = None,
    *,
    task: TaskLike | None = None,
    algo: str | None = None,
    steps: int | None = None,
    seed: int = 0,
    network: str | None = None,
    width: int | None = None,
    depth: int | None = None,
    guides: Sequence[float] = (),
    learning_rate: float | None = None,
    randomise: Mapping[str, tuple[float, float]] | None = None,
    start_from: str | Path | None = None,
    allow: Sequence[str] = (),
    rule: Mapping[str, Any] | None = None,
    tensorboard: bool = False,
    device: str = "cpu",
    progress: Progress | None = None,
    **overrides: Any,
) -> Agent:
    """Train an agent, and return the checkpoint that did best on the validation seeds, or else its last.

    The last is kept of the ``per-user`` and the ``packet`` network.

    The same call goes on with an interrupted run, and returns at once from a finished one. It is refused if one of
    the scenario's files or of your own modules has changed since, and an interrupted run also if sdenv's version has.

    Args:
        out: The run folder.
        scenario: A preset's name, a TOML file, a dict or a `Scenario`; by default the task's own.
        task: A name such as ``"link"``, a `Task` class or its ``MODULE:NAME``; by default the preset's own, or
            else precoding.
        algo: ``"ppo"``, ``"sac"``, ``"gradient"`` or ``"es"``; by default the first that the network has.
        steps: Samples to learn from; by default a few minutes' worth.
        seed: For the weights and the episodes.
        network: ``"per-user"``, ``"equivariant"``, ``"mlp"``, ``"unrolled"``, ``"recurrent"`` or ``"packet"``.
        width: Features in each layer.
        depth: Hidden layers, or rounds of messages.
        guides: The network is shown greedy's choice at each of these decibels more noise.
        learning_rate: Adam's initial rate.
        randomise: For some numeric scenario fields, the lowest and highest value to train on.
        start_from: A run folder, a shipped agent's name or ``"pretrained"``, whose weights to go on from. Its task,
            network, algorithm and scenario become the defaults.
        allow: Modules to import first, so that the scenario of ``start_from`` may name them.
        rule: Parameters of the rule that the network builds on. The others are those of the run in ``out`` or
            ``start_from``, or else the rule's defaults.
        tensorboard: Whether to log the validation curve there too.
        device: A torch device.
        progress: Called as ``progress(name, fraction)`` while the work goes on.
        **overrides: Scenario fields.
    """
    given: dict[str, Any] = {
        "algo": algo,
        "steps": steps,
        "seed": seed,
        "network": network,
        "width": width,
        "depth": depth,
        "guides": tuple(guides) or None,
        "learning_rate": learning_rate,
        "randomise": randomise or None,
        "rule": dict(rule) if rule else None,
    }
    given = {name: value for name, value in given.items() if value is not None}
    allow_modules(allow)
    source = None
    if start_from is not None:
        source, scenario = starting_point(start_from, task, scenario, overrides)
        given = inherited(source, given, scenario)
        task = source.task
        overrides = {}
    kind = chosen_task(task, scenario, overrides)
    settings = training_settings(kind, **given)
    if (Path(out) / runs.MANIFEST).exists():
        settings = _with_stored_rule(settings, runs.Run.read(Path(out), kind).settings, rule or {})
    resolved = task_scenario(settings.task, scenario, **overrides)
    env = _check_trainable(settings, resolved)
    weights = None if source is None else _starting_weights(source, Path(out), env)
    made_from = runs.MadeFrom.now(settings.task, resolved, None if source is None else source.folder / runs.WEIGHTS)
    run = runs.Run(Path(out), settings, resolved, made_from)
    if tensorboard and not importlib.util.find_spec("tensorboard"):
        raise ValueError("tensorboard is not installed; install sdenv's 'tensorboard' extra")
    refuse_occupied(run.folder, runs.MANIFEST, "a run")
    with _one_thread(), torch.random.fork_rng(devices=[]):
        torch.manual_seed(derive_seed(settings.seed, Purpose.TRAINING))
        learner = run.pairing.learner(run.pairing.agent, settings, run.scenario, _device(device))
        if weights is not None:
            learner.network.load_state_dict(weights)
        with exclusive(run.folder):
            if not _claim(run):
                _learn(run, learner, tensorboard, progress or (lambda *_: None))
    return replace(run, finished=True).agent(env, str(out))


def _with_stored_rule(settings: Training, stored: Training, given: Mapping[str, Any]) -> Training:
    """So that the call which began a run still goes on with it, once its rule has other defaults."""
    if settings.rule is None or stored.rule is None or settings.rule.keys() != stored.rule.keys():
        return settings
    return settings.model_copy(update={"rule": stored.rule | {name: settings.rule[name] for name in given}})


def _check_trainable(settings: Training, scenario: Scenario) -> Any:
    """Fail now if the randomised ranges are impossible. Returns an environment of the scenario."""
    env = make_vector(settings.task, 1, scenario)
    task = task_class(settings.task)
    agent = pairing_of(task, settings.network, settings.algo).agent
    ranges = Ranges(settings.randomise, scenario)
    for trial in ranges.trials():
        with blaming(trial):
            agent.check_fit(settings, scenario, make_vector(task, 1, unmarked(Scenario.of(scenario, **trial))).scenario)
    # The spaces must stay as they are, but every network that fits other numbers of users sees to those itself
    others = {name: ends for name, ends in ranges.ends.items() if name != "users"}
    if others:
        Variant(agent.view(task)).native(1, scenario, randomise=others)
    return env


def _starting_weights(source: runs.Run, out: Path, env: Any) -> dict[str, torch.Tensor]:
    if source.folder.resolve() == out.resolve():
        raise ValueError(f"{out} is the run to start from; choose another folder for the new one")
    return source.agent(env, "source").network.state_dict()


def _claim(run: runs.Run) -> bool:
    """Start the run's folder, or check that it holds this very run. Returns whether that is finished."""
    if not (run.folder / runs.MANIFEST).exists():
        run.write()
    stored = runs.Run.read(run.folder, run.task)
    old = dict(stored.settings) | stored.scenario.to_dict()
    new = dict(run.settings) | run.scenario.to_dict()
    changed = [name for name in new if old.get(name) != new[name]]
    if changed:
        held = ", ".join(f"{name}={str(old.get(name))[:120]}" for name in changed)
        raise ValueError(
            f"{run.folder} holds a run with another {', '.join(changed)}; go on with {held}, or choose another folder"
        )
    changed = stored.made_from.changed_files(run.made_from)
    if not stored.finished and stored.made_from.sdenv != run.made_from.sdenv:
        changed.append(f"sdenv's version, {stored.made_from.sdenv} then")
    if changed:
        raise ValueError(
            f"{run.folder} holds a run that was made before a change in {', '.join(changed[:3])}; choose another "
            f"folder to start anew, with --from {run.folder} to keep what it has learned"
        )
    return stored.finished


def _learn(run: runs.Run, learner: Learner, tensorboard: bool, progress: Progress) -> None:
    """Each stretch between checkpoints has its own seed, so resuming from one changes nothing."""
    total = math.ceil(run.settings.steps / learner.round_steps)
    checkpoints = 5 if run.pairing.agent.is_slow else _CHECKPOINTS
    stretches = min(total, max(checkpoints, run.settings.steps // _LONGEST_STRETCH))
    marks = [total * index // stretches for index in range(stretches + 1)]
    curve, best = _resume(run, learner)
    if run.settings.start_from is not None and not curve:  # the run then ends no worse than it began
        curve.append((0, _validate(run, learner)))
        best = as_arrays(learner.network.state_dict())
    stretches_done = sum(steps > 0 for steps, _ in curve)
    for start, stop in list(pairwise(marks))[stretches_done:]:
        seed = derive_seed(run.settings.seed, Purpose.TRAINING, start)
        learner.learn(range(start, stop), total, seed, lambda index: progress("training", (index + 1) / total))
        curve.append((stop * learner.round_steps, _validate(run, learner)))
        if run.pairing.agent.keeps_last or curve[-1][1] >= max(score for _, score in curve):
            best = as_arrays(learner.network.state_dict())
        state = {f"learner/{k}": v for k, v in learner.state().items()} | {f"best/{k}": v for k, v in best.items()}
        runs.write_arrays(run.folder / runs.CHECKPOINT, state | {"curve": np.array(curve)})
        _publish(run, curve, best)
        if tensorboard:
            from torch.utils.tensorboard import SummaryWriter

            with SummaryWriter(str(run.folder / "tensorboard")) as writer:
                writer.add_scalar("validation/reward", curve[-1][1], curve[-1][0])
    _publish(replace(run, finished=True), curve, best)
    (run.folder / runs.CHECKPOINT).unlink()


def _resume(run: runs.Run, learner: Learner) -> tuple[list[tuple[int, float]], Arrays]:
    path = run.folder / runs.CHECKPOINT
    if not path.exists():
        return [], {}
    saved = read_arrays(path)
    try:
        learner.restore(section(saved, "learner"))
        return [(int(step), float(score)) for step, score in saved["curve"]], section(saved, "best")
    except (KeyError, RuntimeError, TypeError, ValueError):
        raise ValueError(f"{path}: not a checkpoint of this run; delete it to start again") from None


def _publish(run: runs.Run, curve: list[tuple[int, float]], best: Arrays) -> None:
    rows = [{"steps": steps, "validation_reward": score} for steps, score in curve]
    runs.write_arrays(run.folder / runs.WEIGHTS, best)
    write_atomic(run.folder / runs.CURVE, format_csv(rows))
    kept = rows[-1] if run.pairing.agent.keeps_last else max(reversed(rows), key=lambda row: row["validation_reward"])
    run.write(steps_done=curve[-1][0], best=kept)


@uncounted()
def _validate(run: runs.Run, learner: Learner) -> float:
    """The mean reward on episodes, and variants of the scenario, that are the same for every run."""
    settings = run.settings
    scores = []
    rng = np.random.default_rng(derive_seed(0, Purpose.VALIDATION))
    variants = 8 if settings.randomise else 1
    for _ in range(variants):
        scenario = variant(run.scenario, settings, rng)
        agent = learner.agent(make_vector(settings.task, 1, scenario))
        scores.append(validate(agent, settings.task, scenario, 1 / variants))
    return float(np.mean(scores))


def _device(name: str) -> torch.device:
    try:
        return torch.ones(1, dtype=torch.float64, device=name).cpu().new_empty(0, device=name).device
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise ValueError(f"device {name!r} cannot be used: {str(error).splitlines()[0]}") from None


@contextmanager
def _one_thread() -> Iterator[None]:
    """The networks are too small to gain from threads, and one thread gives the same weights on any core count."""
    previous = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with limited_threads(1):
            yield
    finally:
        torch.set_num_threads(previous)
