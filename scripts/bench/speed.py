"""How fast steps, decisions and training are."""

import contextlib
import sys
import time
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock

import gymnasium as gym
import numpy as np

from sdenv import baselines, evaluate
from sdenv.kernels.runtime.threads import limited_threads
from sdenv.scripts.bench import workloads
from sdenv.scripts.bench.workloads import LANES, rates, vector
from sdenv.scripts.policies import resolve
from sdenv.scripts.workers import new_process

Rows = list[dict[str, Any]]
_COMPACT = "compact"
_TITLE = f"whole steps, {LANES} lanes"
_RATIO = "time over compact's"
_PEERS = {
    "Sionna's rzf_precoding_matrix alone": workloads.sionna_precoder,
    "mobile-env, smallest scenario": workloads.mobile_env,
}


def steps() -> Rows:
    timed = {
        _COMPACT: vector(),
        "compact-hardware": vector(scenario="compact-hardware"),
        "csi=fca": vector(csi="fca"),
        "slots=1, reset included": vector(slots=1),
        "cdl-c": vector(channel="cdl-c"),
        "planar": vector(scenario="planar"),
        "per-port networks": vector(coupling="induced-emf", matching="per-port"),
        "20 measured ports": workloads.measured_grid(),
        "rayleigh": vector(channel="rayleigh"),
        "a file of matrices": workloads.recorded(),
        "Beamforming": vector("Beamforming"),
        "Scheduling, cell-traffic": vector("Scheduling", scenario="cell-traffic"),
        "the same, with pf deciding": workloads.decided("scheduling", "pf", scenario="cell-traffic"),
        "Link, with age-aware deciding": workloads.decided("link", "age-aware"),
        "Calibration": vector("Calibration", slots=20),
        "compact, one lane by gym.make": workloads.single(gym.make("sdenv/Precoding-v0")),
        "compact, NumPy backend": vector(backend="numpy", slots=5),
        "Algorithm 1 as a NumPy loop": workloads.algorithm1_loop(),
    }
    for name, make in _PEERS.items():
        with contextlib.suppress(ImportError), contextlib.redirect_stdout(sys.stderr):  # pygame greets on import
            timed[name] = make()
    with limited_threads(1):
        measured = rates(timed, rounds=5)
    rows: Rows = [{_TITLE: k, "steps/s": v, _RATIO: measured[_COMPACT] / v} for k, v in measured.items()]
    absent = [f"{name} (not installed)" for name in _PEERS if name not in timed]
    return rows + [{_TITLE: name, "steps/s": None, _RATIO: None} for name in absent]


def cores() -> Rows:
    """Two threads against one, beside what the machine gives two processes that share nothing."""
    work = vector()
    samples = []
    with new_process() as other:
        other.submit(_alone, 0).result()
        for _ in range(9):
            with limited_threads(2):
                two = rates({"": work}, 1, 0.5)[""]
            with limited_threads(1):
                one = rates({"": work}, 1, 0.5)[""]
                theirs = other.submit(_alone, 0.6)
                samples.append((one, two, rates({"": work}, 1, 0.5)[""] + theirs.result()))
    speeds = np.array(samples)
    names = "one thread", "two threads", "two independent processes"
    columns = zip(names, np.median(speeds, 0), np.median(speeds / speeds[:, :1], 0), strict=True)
    return [{f"Precoding, {LANES} lanes": name, "steps/s": speed, "× one": gain} for name, speed, gain in columns]


def _alone(seconds: float) -> float:
    with limited_threads(1):
        return rates({"": vector()}, 1, seconds)[""]


def decisions() -> Rows:
    """The time to evaluate every baseline but exhaustive on 10,000 slots, and each one's time for a decision."""
    rows: Rows = []
    for task, scenario in (("precoding", "compact"), ("scheduling", "cell-fair")):
        env = gym.make(f"sdenv/{task.capitalize()}-v0", scenario=scenario)
        policies = {name: baselines.make(name, env) for name in baselines.names(task) if name != "exhaustive"}
        agent = resolve("pretrained", env)
        with limited_threads(1):
            evaluate(policies, episodes=1)
            begun = time.perf_counter()
            results = evaluate(policies, episodes=100).results
            total = time.perf_counter() - begun
            results += evaluate([agent], episodes=100, bound=False).results
        what = {f"{scenario}: all {len(policies)} baselines and the bound, 10,000 slots (s)": total}
        timed = ("wmmse", "wmmse-greedy", "greedy", "pf", "pretrained")
        what |= {
            f"{scenario}: {r['policy']} (µs a decision)": 1e3 * r["ms_per_decision"]
            for r in results
            if r["policy"] in timed
        }
        rows += [{"evaluation": name, "time": value} for name, value in what.items()]
    for task, rule in (("link", "age-aware"), ("calibration", "fit")):
        env = gym.make(f"sdenv/{task.capitalize()}-v0")
        with limited_threads(1):
            results = evaluate([resolve(name, env) for name in (rule, "pretrained")], episodes=32, bound=False).results
        rows += [
            {"evaluation": f"{task}: {r['policy']} (µs a decision)", "time": 1e3 * r["ms_per_decision"]}
            for r in results
        ]
    return rows


def training() -> Rows:
    """The share of a default PPO run that is spent inside the adapter, the simulator included."""
    from sdenv import agents

    inside = 0.0
    original = agents.SB3VecEnv.step_wait

    def step_wait(self: Any) -> Any:
        nonlocal inside
        begun = time.perf_counter()
        result = original(self)
        inside += time.perf_counter() - begun
        return result

    with TemporaryDirectory() as folder, mock.patch.object(agents.SB3VecEnv, "step_wait", step_wait):
        vector(slots=1)()
        marks: list[tuple[float, float]] = []
        agents.train(folder, steps=30_000, progress=lambda *_: marks.append((time.perf_counter(), inside)))
    elapsed, simulated = np.subtract(marks[-1], marks[0])
    return [{"PPO training": "simulator and adapter", "% of the time": 100 * simulated / elapsed}]
