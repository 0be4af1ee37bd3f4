"""Agents from run folders, and the shipped ones."""

import warnings
from pathlib import Path
from typing import Any

from sdenv.agents.agent import Agent
from sdenv.agents.families import family_of
from sdenv.agents.runs import Run
from sdenv.config.scenario import Scenario
from sdenv.envs.layers import task_of
from sdenv.simulator import Downlink
from sdenv.tasks.base import Task

PRETRAINED = Path(__file__).parent / "pretrained"
_SAME_AIM = ("on-time", "drops")  # every bit is in the end delivered or dropped


def load(source: str | Path, env: Any) -> Agent:
    """A trained agent, as a policy with ``predict``.

    Args:
        source: A run folder, or ``"pretrained"`` for the shipped agent that suits the scenario best. That warns of
            every field that it was not trained on.
        env: The environment that it will act in.
    """
    task = task_of(env)
    run = _shipped(task) if source == "pretrained" else Run.read(Path(source), type(task))
    if run.family.task is not type(task):
        raise ValueError(f"{source}: the agent is for the {run.settings.task} task, not for {task.name}")
    for field in run.family.mlp_fields if run.settings.network == "mlp" else ():
        trained = getattr(run.scenario, field)
        wanted = getattr(task.scenario, field)
        if trained != wanted:
            raise ValueError(f"{source}: this mlp agent fits only {field}={trained}, not {wanted}")
    return run.agent(env, str(source))


def _shipped(task: Task) -> Run:
    """The first candidate that was trained on the task's scenario, or else the last."""
    candidates = family_of(type(task)).shipped(task.scenario)
    if not candidates:
        raise ValueError(f"the {task.name} task has no pretrained agent; train one with sdenv train")
    for name in candidates:
        run = Run.read(PRETRAINED / name)
        outside = _outside(run, task.scenario)
        if not outside:
            return run
    warnings.warn(f"the pretrained agent {name!r} was not trained on {', '.join(outside)}", stacklevel=3)
    return run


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
