"""Agents from run folders, and the shipped ones."""

import warnings
from collections.abc import Sequence
from functools import partial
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


def load(source: str | Path, env: Any, *, allow: Sequence[str] = ()) -> Agent:
    """A trained agent, as a policy with ``predict``.

    Args:
        source: A run folder, or ``"pretrained"`` for the shipped agent that suits the scenario best. A shipped agent
            warns of every field that it was not trained on, here and in `sdenv.evaluate`.
        env: The environment that it will act in.
        allow: Modules to import first. An agent of your own task needs its scenario's functions, and a run folder
            imports none by itself.
    """
    allow_modules(allow)
    task = task_of(env)
    if source == "pretrained":
        run = nearest_shipped(type(task), task.scenario)
    else:
        run = Run.read(Path(source), type(task)).moved_to(type(task))
    if run.task is not type(task):
        raise ValueError(f"{source}: the agent is for the {run.settings.task} task, not for {task.name}")
    agent = run.agent(env, str(source))
    if run.folder.resolve().parent == PRETRAINED.resolve():
        agent.warn_beyond(partial(_outside, run))
        outside = ", ".join(_outside(run, task.scenario))
        if outside:
            warnings.warn(f"the pretrained agent {run.folder.name!r} was not trained on {outside}", stacklevel=2)
    return agent


def nearest_shipped(task: type[Task], scenario: Scenario) -> Run:
    """The first candidate that was trained on ``scenario``, or else the last."""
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
    """The scenario's settings that the run never met."""
    outside = []
    for name, value in scenario:
        if name in run.settings.randomise:
            low, high = run.settings.randomise[name]
            met = low <= (Downlink(scenario, 1).design.loss if name == "loss" else value) <= high
        elif name == "reward" and value in _SAME_AIM:
            met = run.scenario.reward in _SAME_AIM
        else:
            met = name == "slots" or value == getattr(run.scenario, name)
        if not met:
            outside.append(f"{name}={str(value)[:40]}")
    return outside
