"""How time and memory grow with the job, and how long starting takes."""

import os
import re
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import gymnasium as gym
from gymnasium.spaces import flatdim

from sdenv.kernels.threads import limited_threads
from sdenv.scripts.bench.speed import Rows
from sdenv.scripts.bench.workloads import rates, vector
from sdenv.scripts.workers import new_process

_FIRST_STEP = (
    "import gymnasium as gym, sdenv; env = gym.make('sdenv/Precoding-v0'); "
    "env.reset(seed=0); env.step(env.action_space.sample())"
)


def scaling() -> Rows:
    """Ten times the job: the growth of an episode's time and of its peak memory."""
    base = {"lanes": 256, "subcarriers": 5, "paths": 4, "slots": 20}
    rows = [
        _growth(f"{name} {size} to {10 * size}", base, base | {name: 10 * size}, 10.0) for name, size in base.items()
    ]
    cell = {"task": "Scheduling", "lanes": 16, "slots": 20}
    few, many = (flatdim(gym.make("sdenv/Scheduling-v0", users=users).observation_space) for users in (24, 240))
    return [*rows, _growth("Scheduling's users 24 to 240", cell, cell | {"users": 240}, many / few)]


def _growth(name: str, small: dict[str, Any], large: dict[str, Any], job: float) -> dict[str, Any]:
    with limited_threads(1):
        speed = rates({"small": vector(**small), "large": vector(**large)}, rounds=3)
        steps = large["lanes"] * large["slots"] / (small["lanes"] * small["slots"])
        memory = _peak_bytes(large) / _peak_bytes(small)
    return {"growth": name, "× job": job, "× time": steps * speed["small"] / speed["large"], "× memory": memory}


def _peak_bytes(settings: dict[str, Any]) -> int:
    tracemalloc.start()
    try:
        vector(**settings)()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def start() -> Rows:
    """Each in a process of its own."""
    with TemporaryDirectory() as cache:
        cold, *warm = (_first_step_seconds(cache) for _ in range(4))
    measured = {"import to first step, cold cache (s)": cold, "import to first step, warm cache (s)": min(warm)}
    if Path("/proc/self/status").exists():
        with new_process() as first, new_process() as second:
            measured["peak resident memory with 4,096 lanes (MB)"] = first.submit(_wide_megabytes).result()
            measured["growth over a million steps (MB)"] = second.submit(_long_run_megabytes).result()
    return [{"a fresh process": name, "measured": value} for name, value in measured.items()]


def _first_step_seconds(cache: str) -> float:
    begun = time.perf_counter()
    subprocess.run([sys.executable, "-c", _FIRST_STEP], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)
    return time.perf_counter() - begun


def _peak_megabytes() -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def _wide_megabytes() -> float:
    vector(lanes=4096, slots=30)()
    return _peak_megabytes()


def _long_run_megabytes() -> float:
    episode = vector()
    for _ in range(3):
        episode()
    before, steps = _peak_megabytes(), 0
    while steps < 1_000_000:
        steps += episode()
    return _peak_megabytes() - before
