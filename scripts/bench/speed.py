"""How fast steps, decisions and training are."""

import contextlib
import sys
import time
from collections.abc import Callable
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock

import gymnasium as gym
import numpy as np

from sdenv import baselines, evaluate
from sdenv.kernels.runtime.threads import limited_threads
from sdenv.policy_names import resolve
from sdenv.scripts.bench import workloads
from sdenv.scripts.bench.workloads import LANES, Workload, decided, rates, single, vector
from sdenv.scripts.workers import new_process

Rows = list[dict[str, Any]]  # a table: each row maps the columns' titles to its values
_COMPACT = "compact"
_FIT = "Calibration, with fit deciding"
_FLAT_FORMS = {
    "PrecodingFlat-v1": "compact",
    "SchedulingFlat-v1": "cell-fair",
    "LinkFlat-v1": "link",
    "CalibrationFlat-v1": "calibration",
    "NetworkFlat-v1": "road",
}
_BEST_RULES = (
    ("Precoding", "compact", "wmmse-greedy"),
    ("Scheduling", "cell-fair", "pf"),
    ("Scheduling", "cell-xr", "packet-aware"),
    ("Link", "link", "age-aware"),
    ("Network", "road", "priced-subband"),
)
_PPO_STEPS = 4096  # two of its rollouts and updates
_TITLE = f"whole steps, {LANES} lanes"
_RATIO = "time over compact's"
_TIMED_POLICIES = ("wmmse", "wmmse-greedy", "greedy", "pf", "pretrained")
# Other libraries, which are timed if they are installed
_PEERS = {
    "Sionna's rzf_precoding_matrix alone": workloads.sionna_precoder,
    "mobile-env, smallest scenario": workloads.mobile_env,
}


def steps() -> Rows:
    """Steps a second on one thread, for each task, for the costlier options, and for other libraries."""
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
        "Beamforming": vector("sdenv/Beamforming-v0"),
        "Scheduling, cell-traffic": vector("sdenv/Scheduling-v0", scenario="cell-traffic"),
        "Link, with age-aware deciding": decided("link", "age-aware"),
        "Calibration": vector("sdenv/Calibration-v0"),
        "Network, road": vector("sdenv/Network-v0", slots=20),
        "Network, munich-sites": vector("sdenv/Network-v0", scenario="munich-sites", slots=20),
        "Per-user ES, cell-fair": workloads.evolution("scheduling", "cell-fair"),
        "Per-user ES, link": workloads.evolution("link", "link"),
        "compact, one lane by gym.make": single(gym.make("sdenv/Precoding-v0")),
        "compact, NumPy backend": vector(backend="numpy", slots=5),
        "Algorithm 1 as a NumPy loop": workloads.algorithm1_loop(),
    }
    for name, make in _PEERS.items():
        with contextlib.suppress(ImportError), contextlib.redirect_stdout(sys.stderr):  # pygame greets on import
            timed[name] = make()
    with limited_threads(1):
        measured = rates(timed, rounds=5)
        # An episode of this takes longer than one of all the others, and a shorter one would not fill its window
        slow = rates({_COMPACT: timed[_COMPACT], _FIT: decided("calibration", "fit")}, rounds=1, seconds=3)
    measured[_FIT] = slow[_FIT] * measured[_COMPACT] / slow[_COMPACT]
    rows: Rows = [{_TITLE: name, "steps/s": rate, _RATIO: measured[_COMPACT] / rate} for name, rate in measured.items()]
    for name in _PEERS:
        if name not in timed:
            rows.append({_TITLE: f"{name} (not installed)", "steps/s": None, _RATIO: None})
    return rows


def per_user_forms() -> Rows:
    """A slot of each per-user form, beside one of its task with the best rule deciding."""
    rows = []
    for task, scenario, rule in _BEST_RULES:
        timed = {
            _COMPACT: vector(),
            "form": vector(f"sdenv/{task}PerUser-v0", scenario=scenario, slots=20),
            "rule": decided(task.lower(), rule, scenario=scenario, slots=20),
        }
        with limited_threads(1):
            measured = rates(timed, rounds=3)
        rows.append(
            {
                f"per-user form, {LANES} lanes": f"{task}, {scenario}",
                "slots/s": measured["form"],
                _RATIO: measured[_COMPACT] / measured["form"],
                "best rule": rule,
                "time over the task's with it": measured["rule"] / measured["form"],
            }
        )
    return rows


def flat_forms() -> Rows:
    """One environment of each flat form, as stock learners step it, and its share of a stock PPO run."""
    makers = {name: partial(gym.make, f"sdenv/{name}", scenario=scenario) for name, scenario in _FLAT_FORMS.items()}
    timed = {_COMPACT: single(gym.make("sdenv/Precoding-v0"))} | {name: single(make()) for name, make in makers.items()}
    with limited_threads(1):
        measured = rates(timed, rounds=9)
        return [
            {
                "one environment": name,
                "steps/s": measured[name],
                "time over one Precoding-v0's": measured[_COMPACT] / measured[name],
                "% of a stock PPO run": 100 * _share_of_ppo(make()),
            }
            for name, make in makers.items()
        ]


class _Stopwatch(gym.Wrapper[Any, Any, Any, Any]):
    """Adds up the ``seconds`` in an environment's steps and resets."""

    seconds = 0.0

    def step(self, action: Any) -> Any:
        return self._timed(partial(super().step, action))

    def reset(self, **options: Any) -> Any:
        return self._timed(partial(super().reset, **options))

    def _timed(self, call: Callable[[], Any]) -> Any:
        begun = time.perf_counter()
        result = call()
        self.seconds += time.perf_counter() - begun
        return result


def _share_of_ppo(env: gym.Env[Any, Any]) -> float:
    """Of the time that Stable-Baselines3's PPO, with all its defaults, takes on one thread."""
    import torch
    from stable_baselines3 import PPO

    torch.set_num_threads(1)
    watched = _Stopwatch(env)
    model = PPO("MlpPolicy", watched, seed=0, device="cpu")
    begun = time.perf_counter()
    model.learn(_PPO_STEPS)
    return watched.seconds / (time.perf_counter() - begun)


def cores() -> Rows:
    """Two threads against one. Two processes that share nothing show the most that this machine's cores can give."""
    work = vector()
    samples = []
    with new_process() as other:
        other.submit(_one_thread_rate, 0).result()  # starts the process and loads its kernels
        for _ in range(9):
            with limited_threads(2):
                two_threads = _rate(work, 0.5)
            with limited_threads(1):
                one_thread = _rate(work, 0.5)
                other_rate = other.submit(_one_thread_rate, 0.6)
                two_processes = _rate(work, 0.5) + other_rate.result()
            samples.append((one_thread, two_threads, two_processes))
    speeds = np.array(samples)
    median_speeds = np.median(speeds, axis=0)
    median_speedups = np.median(speeds / speeds[:, :1], axis=0)
    names = "one thread", "two threads", "two independent processes"
    return [
        {f"Precoding, {LANES} lanes": name, "steps/s": speed, "× one": speedup}
        for name, speed, speedup in zip(names, median_speeds, median_speedups, strict=True)
    ]


def _rate(work: Workload, seconds: float) -> float:
    return rates({"work": work}, rounds=1, seconds=seconds)["work"]


def _one_thread_rate(seconds: float) -> float:
    with limited_threads(1):
        return _rate(vector(), seconds)


def decisions() -> Rows:
    """The time to evaluate a task's baselines, and the time that baselines and shipped agents take for a decision."""
    times = {
        **_time_all_baselines("sdenv/Precoding-v0", task="precoding", scenario="compact"),
        **_time_all_baselines("sdenv/Scheduling-v0", task="scheduling", scenario="cell-fair"),
        **_time_one_baseline("sdenv/Link-v0", baseline="age-aware", title="link"),
        **_time_one_baseline("sdenv/Calibration-v0", baseline="fit", title="calibration"),
        **_time_one_baseline("sdenv/Network-v0", baseline="priced-subband", title="road"),
    }
    return [{"evaluation": name, "time": value} for name, value in times.items()]


def _time_all_baselines(env_id: str, task: str, scenario: str) -> dict[str, float]:
    """The seconds to evaluate every baseline but ``exhaustive`` on 10,000 slots, and some policies' decision times."""
    env = gym.make(env_id, scenario=scenario)
    policies = {name: baselines.make(name, env) for name in baselines.names(task) if name != "exhaustive"}
    agent = resolve("pretrained", env).policy
    with limited_threads(1):
        evaluate(policies, episodes=1)  # loads the kernels
        begun = time.perf_counter()
        results = evaluate(policies, episodes=100).results
        seconds = time.perf_counter() - begun
        results += evaluate([agent], episodes=100, bound=False).results
    total = {f"{scenario}: all {len(policies)} baselines and the bound, 10,000 slots (s)": seconds}
    shown = [result for result in results if result["policy"] in _TIMED_POLICIES]
    return total | _decision_microseconds(scenario, shown)


def _time_one_baseline(env_id: str, baseline: str, title: str) -> dict[str, float]:
    """The decision times of one baseline and of the shipped agent, on the environment's default scenario."""
    env = gym.make(env_id)
    with limited_threads(1):
        policies = [resolve(spec, env).policy for spec in (baseline, "pretrained")]
        results = evaluate(policies, episodes=32, bound=False).results
    return _decision_microseconds(title, results)


def _decision_microseconds(title: str, results: Rows) -> dict[str, float]:
    return {f"{title}: {result['policy']} (µs a decision)": 1e3 * result["ms_per_decision"] for result in results}


def training() -> Rows:
    """The share of a default PPO run that is spent in the steps of `SB3VecEnv`, the simulator included."""
    from sdenv import agents

    stepping_seconds = 0.0
    marks: list[tuple[float, float]] = []  # the clock and stepping_seconds, at each report of progress
    original = agents.SB3VecEnv.step_wait

    def step_wait(self: Any) -> Any:
        nonlocal stepping_seconds
        begun = time.perf_counter()
        result = original(self)
        stepping_seconds += time.perf_counter() - begun
        return result

    def mark(*_: Any) -> None:
        marks.append((time.perf_counter(), stepping_seconds))

    with TemporaryDirectory() as folder, mock.patch.object(agents.SB3VecEnv, "step_wait", step_wait):
        load_kernels = vector(slots=1)
        load_kernels()
        agents.train(folder, steps=30_000, progress=mark)
    elapsed, stepping = np.subtract(marks[-1], marks[0])
    return [{"PPO training": "simulator and adapter", "% of the time": 100 * stepping / elapsed}]
