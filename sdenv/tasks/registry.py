"""The tasks by name."""

from typing import Any, Literal

from sdenv import limits
from sdenv.config.scenario import Scenario, ScenarioLike, for_task
from sdenv.tasks.base import Task
from sdenv.tasks.beamforming.task import Beamforming
from sdenv.tasks.calibration.task import Calibration
from sdenv.tasks.link.task import Link
from sdenv.tasks.precoding.task import Precoding
from sdenv.tasks.scheduling.task import Scheduling

TaskName = Literal["precoding", "beamforming", "scheduling", "link", "calibration"]
TASKS: dict[str, type[Task]] = {task.name: task for task in (Precoding, Beamforming, Scheduling, Link, Calibration)}


def make_task(
    name: str, scenario: "ScenarioLike | None", lanes: int, backend: str = "numba", /, **overrides: Any
) -> Task:
    return TASKS[name](task_scenario(name, scenario, **overrides), lanes, backend)


def task_scenario(name: str, scenario: "ScenarioLike | None", /, **overrides: Any) -> Scenario:
    """The scenario, or the task's default one. Warns of fields that are set to no effect."""
    if name not in TASKS:
        raise limits.unknown("task", name, TASKS)
    return for_task(Scenario.of(TASKS[name].default_scenario if scenario is None else scenario, **overrides), name)


def is_bandit(task: str, scenario: Scenario) -> bool:
    """Whether no action affects a later reward. Channels never depend on actions; queues and averages do."""
    s = scenario
    if task == "scheduling":  # and with scarce pilots, an episode's first slots are unlike the others
        return s.reward == "se" and s.traffic == "full" and not s.has_harq and s.sounding is None
    return task in ("precoding", "beamforming")
