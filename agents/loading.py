"""Agents from run folders, and the shipped ones."""

import warnings
from pathlib import Path
from typing import Any

from sdenv.agents.agent import Agent
from sdenv.agents.runs import Run
from sdenv.config.scenario import Scenario
from sdenv.envs.layers import task_of
from sdenv.simulator import Downlink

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
    run = _shipped(task.name, task.scenario) if source == "pretrained" else Run.read(Path(source))
    if run.settings.task != task.name:
        raise ValueError(f"{source}: the agent is for the {run.settings.task} task, not for {task.name}")
    if run.settings.network == "mlp":
        for field in ("users", "elements") if task.name == "beamforming" else ("users",):
            if (trained := getattr(run.scenario, field)) != (wanted := getattr(task.scenario, field)):
                raise ValueError(f"{source}: this mlp agent fits only {field}={trained}, not {wanted}")
    return Agent(env, run.network(), run.settings.algo, str(source))


def _shipped(task: str, scenario: Scenario) -> Run:
    name = _nearest(task, scenario)
    if _outside(run := Run.read(PRETRAINED / name), scenario) and name == "compact":
        run = Run.read(PRETRAINED / "general")
    if outside := _outside(run, scenario):
        warnings.warn(f"the pretrained agent {run.folder.name!r} was not trained on {', '.join(outside)}", stacklevel=3)
    return run


def _nearest(task: str, s: Scenario) -> str:
    if task == "beamforming":
        flawless = s.csi == "exact" and s.ideal_hardware
        return "beams-aged" if s.csi_delay else "beams" if flawless else "beams-hardware"
    if task == "calibration":
        return task
    if task == "link":
        return "link" if s.traffic == "full" else "link-traffic"
    if task == "scheduling":
        return "cell-fair" if s.fairness is not None else "cell" if s.traffic == "full" else "cell-traffic"
    if s.csi != "exact" or not s.ideal_hardware:
        return "compact-hardware"
    return "compact-aged" if s.csi_delay else "compact"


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
