"""Agents from run folders, and the shipped ones."""

import warnings
from collections.abc import Sequence
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

from sdenv.agents.networks.base import Agent
from sdenv.agents.runs import Run
from sdenv.config.scenario import Scenario
from sdenv.envs.layers import task_of
from sdenv.own_code import allow_modules
from sdenv.simulator import Downlink
from sdenv.tasks.base import Task

PRETRAINED = Path(__file__).parent / "pretrained"
_SAME_AIM = ("on-time", "drops")  # every bit is in the end delivered or dropped


def _at(**ends: tuple[Any, ...]) -> list[dict[str, Any]]:
    return [{name: value} for name, values in ends.items() for value in values]


_OF_HARDWARE = _at(users=(4, 16), snr_db=(10, 40))  # its full-wave array has one size
_OF_BEAMS = _OF_HARDWARE + _at(elements=(10, 32))
_OF_CELL = _at(users=(12, 48), snr_db=(10, 30))
# Changes to each shipped agent's own scenario, under which it was measured to hold its own against the best rule
MEASURED = {
    "general": [
        *_at(users=(2, 24), snr_db=(-5, 45), elements=(8, 64), spacing=(0.1, 0.5)),
        *_at(preset=("munich", "paper", "planar")),
    ],
    "beams": _OF_BEAMS,
    "compact-aged": _at(users=(4, 16), snr_db=(40,), elements=(10, 32)),
    "beams-aged": [*_OF_BEAMS, {"preset": "compact-doppler"}],
    "compact-hardware": _OF_HARDWARE,
    "beams-hardware": _OF_HARDWARE,
    "cell": _OF_CELL,
    "cell-fair": _OF_CELL,
    "cell-traffic": _OF_CELL,
    "cell-xr": _at(users=(16, 24)),
    "link": _OF_CELL,
    "link-traffic": _OF_CELL,
    "calibration": _at(users=(4, 12), snr_db=(10, 30)),
    "road": _at(users=(4, 12)),
    "city": _at(users=(4, 12)),
}


def load(source: str | Path, env: Any, *, allow: Sequence[str] = (), anyway: bool = False) -> Agent:
    """A trained agent, as a policy with ``predict``.

    Args:
        source: A run folder, or ``"pretrained"`` for the shipped agent that was measured to hold its own on such a
            scenario. If there is none, that is refused.
        env: The environment that it will act in.
        allow: Modules to import first. An agent of your own task needs its scenario's functions, and a run folder
            imports none by itself.
        anyway: Whether ``"pretrained"`` then takes the nearest shipped agent, with a warning.
    """
    allow_modules(allow)
    task = task_of(env)
    if source == "pretrained":
        run = nearest_shipped(type(task), task.scenario)
    else:
        run = Run.read(Path(source), type(task)).moved_to(type(task))
    if run.task is not type(task):
        raise ValueError(f"{source}: the agent is for the {run.settings.task} task, not for {task.name}")
    is_shipped = run.folder.resolve().parent == PRETRAINED.resolve()
    outside = ", ".join(_outside(run, task.scenario)) if is_shipped else ""
    if outside and source == "pretrained" and not anyway:
        raise ValueError(
            f"no shipped agent is known to hold its own here: the nearest, {run.folder.name!r}, was not trained on "
            f"{outside}. Train one, by sdenv train --task {task.name} --from pretrained --out DIR with your scenario; "
            "or play that one by pretrained@anyway, which is anyway=True in Python"
        )
    agent = run.agent(env, str(source))
    if is_shipped:
        agent.never_met = partial(_outside, run)
    if outside:
        warnings.warn(f"the pretrained agent {run.folder.name!r} was not trained on {outside}", stacklevel=2)
    return agent


def measured_scenarios(run: Run) -> list[Scenario]:
    """A shipped agent's own scenario, and the `MEASURED` ones."""
    changes = MEASURED.get(run.folder.name, ())
    varied = [Scenario.of(one["preset"]) if "preset" in one else Scenario.of(run.scenario, **one) for one in changes]
    return [run.scenario, *varied]


def nearest_shipped(task: type[Task], scenario: Scenario) -> Run:
    """The first candidate that was trained or measured on ``scenario``, or else the last."""
    candidates = [Run.read(PRETRAINED / name).moved_to(task) for name in _shipped(scenario).get(task.agent_family, ())]
    if not candidates:
        raise ValueError(f"the {task.name} task has no pretrained agent; train one with sdenv train")
    return next((run for run in candidates if not _outside(run, scenario)), candidates[-1])


def _shipped(scenario: Scenario) -> dict[str, list[str]]:
    """For each family, the shipped agents that suit ``scenario``, from the most specialised on."""
    s = scenario
    is_flawless = s.csi == "exact" and s.ideal_hardware
    precoding = ["compact-aged"] if s.csi_delay else ["compact", "general"]
    beams = "beams" if is_flawless else "beams-hardware"
    # A per-user agent knows only what it was trained on. Anywhere else, one that corrects a rule is safer.
    cell = ["cell-fair", "cell-traffic" if s.has_queues and s.fairness is None else "cell"]
    link = "link-traffic" if s.has_queues else "link"
    return {
        "precoding": precoding if is_flawless else ["compact-hardware"],
        "beamforming": ["beams-aged" if s.csi_delay else beams],
        "scheduling": ["cell-xr"] if s.rewards_packets else cell,
        "link": ["video-link", "cell-xr"] if s.rewards_packets else [link],
        "calibration": ["calibration"],
        "network": ["road", "city"],
    }


def _outside(run: Run, scenario: Scenario) -> list[str]:
    """The scenario's settings that lie outside all those that the run was trained or measured on."""
    known = measured_scenarios(run)
    outside = []
    for name, value in scenario:
        met = [getattr(one, name) for one in known] + list(run.settings.randomise.get(name, ()))
        if name == "reward" and run.scenario.reward in _SAME_AIM:
            met += _SAME_AIM
        number = Downlink(scenario, 1).design.loss if name == "loss" and name in run.settings.randomise else value
        numbers = [one for one in met if isinstance(one, Real)]
        is_between = isinstance(number, Real) and bool(numbers) and min(numbers) <= number <= max(numbers)
        if not (name == "slots" or value in met or is_between):
            outside.append(f"{name}={str(value)[:40]}")
    return outside
