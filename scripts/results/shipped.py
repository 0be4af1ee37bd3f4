"""The shipped agents against the best rule with its defaults, wherever ``pretrained`` picks them."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from sdenv import baselines, evaluate
from sdenv.envs.vector import make_vector
from sdenv.files.storage import write_json
from sdenv.files.text import read_json
from sdenv.scripts.results.options import LADDERS, shortfall
from sdenv.scripts.results.page import markdown
from sdenv.scripts.results.plan import EVALUATION_SEED


class Job(NamedTuple):
    folder: Path
    agent: str
    change: int  # 0 for its own scenario, and then its place in `MEASURED`

    @property
    def path(self) -> Path:
        return self.folder / f"{self.agent}-{self.change}.json"


def jobs(folder: Path) -> list[Job]:
    from sdenv.agents.loading import MEASURED

    folder.mkdir(parents=True, exist_ok=True)
    return [Job(folder, agent, change) for agent, changes in MEASURED.items() for change in range(len(changes) + 1)]


def measure(job: Job) -> None:
    from sdenv.agents.loading import MEASURED, PRETRAINED, measured_scenarios
    from sdenv.agents.runs import Run

    if job.path.exists():
        return
    run = Run.read(PRETRAINED / job.agent)
    scenario = measured_scenarios(run)[job.change]
    ladder = LADDERS["packets" if scenario.rewards_packets else run.task.name]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        env = make_vector(run.task, 1, scenario, slots=100 if scenario.has_queues else ladder.slots)
        rule = ladder.rules_for(scenario)[1]
        policies = {"agent": run.agent(env, job.agent), "rule": baselines.make(rule, env)}
        episodes = ladder.episodes * (4 if scenario.has_queues else 1)
        played = evaluate(policies, episodes=episodes, seed=EVALUATION_SEED, bound=False)
    share, _ = shortfall(played["agent"]["reward"], played["rule"]["reward"], scenario)
    fields = [{"as": "trained"}, *MEASURED[job.agent]][job.change]
    title = ", ".join(f"{name} {value}" for name, value in fields.items())
    write_json(job.path, {"version": 1, "rule": rule, "text": f"{title}: {-100 * share:+z.1f}"})


def table(listed: Sequence[Job]) -> str:
    rows = []
    for agent in dict.fromkeys(job.agent for job in listed):
        stored = [read_json(job.path) for job in listed if job.agent == agent]
        rows.append([f"`{agent}`", f"`{stored[0]['rule']}`", "; ".join(one["text"] for one in stored)])
    return markdown(["Agent", "Rule", "Its lead, in %"], rows)
