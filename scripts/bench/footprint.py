"""How time and memory grow with the job, and how long starting takes."""

import os
import re
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sdenv.kernels.runtime.threads import limited_threads
from sdenv.scripts.bench.speed import Rows
from sdenv.scripts.bench.workloads import Workload, measured_grid, rates, recorded, vector
from sdenv.scripts.workers import new_process

_FIRST_STEP = (
    "import gymnasium as gym, sdenv; env = gym.make('sdenv/Precoding-v0'); "
    "env.reset(seed=0); env.step(env.action_space.sample())"
)


def scaling() -> Rows:
    """Ten times a size: the growth of an episode's time and of its peak memory."""
    base: dict[str, Any] = {"lanes": 256, "subcarriers": 5, "paths": 4, "slots": 20}
    few: dict[str, Any] = {"lanes": 16, "slots": 20}
    rows = [_growth("", partial(vector, **base), name, size) for name, size in base.items()]
    cases: list[tuple[str, Callable[..., Workload], str, int]] = [
        ("Scheduling", partial(vector, "Scheduling"), "users", 24),
        ("Link", partial(vector, "Link"), "users", 24),
        ("Link", partial(vector, "Link"), "tones", 2),
        ("Calibration", partial(vector, "Calibration"), "users", 8),
        ("Calibration", partial(vector, "Calibration"), "elements", 20),
        ("planar", partial(vector, scenario="planar"), "elements", 20),
        ("per-port", partial(vector, coupling="induced-emf", matching="per-port"), "elements", 8),
        ("measured", measured_grid, "elements", 4),  # its 10° grid is too coarse for 80
        ("matrices", recorded, "users", 8),
    ]
    return rows + [_growth(f"{title}: ", partial(make, **few), name, size) for title, make, name, size in cases]


def _growth(title: str, make: Callable[..., Workload], name: str, size: int) -> dict[str, Any]:
    with limited_threads(1):
        works = {"small": make(**{name: size}), "large": make(**{name: 10 * size})}
        speed = rates(works, rounds=3)
        (few, least), (many, most) = map(_steps_and_peak_bytes, works.values())
    slower = many / few * speed["small"] / speed["large"]
    return {"growth": f"{title}{name} {size} to {10 * size}", "× time": slower, "× memory": most / least}


def _steps_and_peak_bytes(work: Workload) -> tuple[int, int]:
    """A workload ends with a reset, so a second episode holds all that belongs to one."""
    tracemalloc.start()
    try:
        work()
        return work(), tracemalloc.get_traced_memory()[1]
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
    before = _peak_megabytes()
    steps = 0
    while steps < 1_000_000:
        steps += episode()
    return _peak_megabytes() - before
