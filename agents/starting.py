"""Going on from a trained agent: what a new run takes over from it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sdenv import limits
from sdenv.agents.loading import PRETRAINED, nearest_shipped
from sdenv.agents.runs import MANIFEST, Run
from sdenv.agents.table import pairing_of
from sdenv.config.scenario import Scenario, ScenarioLike, named_task
from sdenv.tasks.registry import TaskLike, chosen_task, quiet_scenario, task_class, task_scenario

_NETWORK = ("network", "width", "depth", "guides")


def starting_point(
    source: str | Path, task: TaskLike | None, scenario: "ScenarioLike | None", overrides: Mapping[str, Any]
) -> tuple[Run, Scenario]:
    """The run to go on from, and the new run's scenario, which by default is that run's."""
    run = _source_run(source, task, scenario, overrides)
    if scenario is None and source != "pretrained":
        scenario = run.own_scenario(overrides)
    return run, task_scenario(run.task, scenario, **overrides)


def _source_run(
    source: str | Path, task: TaskLike | None, scenario: "ScenarioLike | None", overrides: Mapping[str, Any]
) -> Run:
    """From a run folder, a shipped agent's name, or ``"pretrained"`` for the shipped one that suits the scenario."""
    named = task or named_task(scenario)
    kind = task_class(named) if named else None
    shipped = sorted(folder.name for folder in PRETRAINED.iterdir())
    if str(source) == "pretrained":
        kind = chosen_task(task, scenario, overrides)
        return nearest_shipped(kind, quiet_scenario(kind, scenario, overrides))
    folder = Path(source)
    if str(source) in shipped and not (folder / MANIFEST).exists():
        folder = PRETRAINED / folder
    elif len(folder.parts) == 1 and not folder.exists():
        raise limits.unknown("run folder or shipped agent", str(source), [*shipped, "pretrained"])
    run = Run.read(folder, kind)
    if kind is not None:
        run = run.moved_to(kind)
    if kind not in (None, run.task):
        raise ValueError(f"{source}: the agent is for the {run.settings.task} task, not for {named}")
    return run


def inherited(source: Run, given: Mapping[str, Any], scenario: Scenario) -> dict[str, Any]:
    """The training settings of a run that goes on from ``source``, with those that the user has ``given``."""
    before = source.settings
    for name in _NETWORK:
        if name in given and given[name] != getattr(before, name):
            raise ValueError(
                f"{name}: the agent to start from has {getattr(before, name)!r}, and its weights need that"
            )
    algo = given.get("algo", before.algo)
    if pairing_of(source.task, before.network, algo).agent is not source.pairing.agent:
        raise ValueError(f"algo: weights that {before.algo} trained mean something else to {algo}")
    taken_over = [*_NETWORK, "algo"]
    if algo == before.algo:
        taken_over.append("learning_rate")
    if scenario == source.scenario:
        taken_over.append("randomise")
    is_shipped = source.folder.parent == PRETRAINED
    name = source.folder.name if is_shipped else str(source.folder.resolve())
    rule = (before.rule or {}) | given.get("rule", {})
    return {key: getattr(before, key) for key in taken_over} | dict(given) | {"rule": rule, "start_from": name}
