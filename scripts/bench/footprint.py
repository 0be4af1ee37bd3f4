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
_PROCESS_STATUS = Path("/proc/self/status")  # Linux only


def scaling() -> Rows:
    """By what factors an episode's time and peak memory grow when one size becomes ten times as large."""
    base: dict[str, Any] = {"lanes": 256, "subcarriers": 5, "paths": 4, "slots": 20}
    rows = [_growth("", partial(vector, **base), field, size) for field, size in base.items()]
    # title, workload, the field that grows, its smaller size
    cases: list[tuple[str, Callable[..., Workload], str, int]] = [
        ("Scheduling", partial(vector, "sdenv/Scheduling-v0"), "users", 24),
        ("cell-xr", partial(vector, "sdenv/Scheduling-v0", scenario="cell-xr"), "users", 20),
        ("Link", partial(vector, "sdenv/Link-v0"), "users", 24),
        ("Link", partial(vector, "sdenv/Link-v0"), "tones", 2),
        ("Calibration", partial(vector, "sdenv/Calibration-v0"), "users", 8),
        ("Calibration", partial(vector, "sdenv/Calibration-v0"), "elements", 20),
        ("Network, with 8 neighbours", partial(vector, "sdenv/Network-v0", neighbours=8), "sites", 3),
        ("Network", partial(vector, "sdenv/Network-v0"), "users", 8),
        ("planar", partial(vector, scenario="planar"), "elements", 20),
        ("per-port", partial(vector, coupling="induced-emf", matching="per-port"), "elements", 8),
        ("measured", measured_grid, "elements", 4),  # its 10° grid is too coarse for 80 elements
        ("matrices", recorded, "users", 8),
    ]
    for title, make, field, size in cases:
        few_lanes = partial(make, lanes=16, slots=20)
        rows.append(_growth(f"{title}: ", few_lanes, field, size))
    backlog: dict[str, Any] = {"lanes": 16, "traffic": "poisson", "load": 80, "rates": "nr"}
    rows.append(_growth("a backlog under HARQ: ", partial(vector, "sdenv/Scheduling-v0", **backlog), "slots", 100))
    return rows


def _growth(title: str, make: Callable[..., Workload], field: str, size: int) -> dict[str, Any]:
    with limited_threads(1):
        small = make(**{field: size})
        large = make(**{field: 10 * size})
        steps_per_second = rates({"small": small, "large": large}, rounds=3)
        small_steps, small_bytes = _steps_and_peak_bytes(small)
        large_steps, large_bytes = _steps_and_peak_bytes(large)
    small_seconds = small_steps / steps_per_second["small"]
    large_seconds = large_steps / steps_per_second["large"]
    return {
        "growth": f"{title}{field} {size} to {10 * size}",
        "× time": large_seconds / small_seconds,
        "× memory": large_bytes / small_bytes,
    }


def _steps_and_peak_bytes(work: Workload) -> tuple[int, int]:
    """The steps of one episode, and the most memory that it holds at a time."""
    tracemalloc.start()
    try:
        work()  # it ends with a reset, so all of the next episode's arrays are allocated while tracing is on
        steps = work()
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    return steps, peak_bytes


def start() -> Rows:
    """The time to the first step and the resident memory, each measured in a fresh process."""
    with TemporaryDirectory() as cache:
        cold = _first_step_seconds(cache)
        warm = min(_first_step_seconds(cache) for _ in range(3))
    measured = {"import to first step, cold cache (s)": cold, "import to first step, warm cache (s)": warm}
    if _PROCESS_STATUS.exists():
        with new_process() as first, new_process() as second:
            measured["peak resident memory with 4,096 lanes (MB)"] = first.submit(_many_lanes_megabytes).result()
            measured["growth over a million steps (MB)"] = second.submit(_long_run_megabytes).result()
    return [{"a fresh process": name, "measured": value} for name, value in measured.items()]


def _first_step_seconds(cache: str) -> float:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    begun = time.perf_counter()
    subprocess.run([sys.executable, "-c", _FIRST_STEP], env=environment, check=True)
    return time.perf_counter() - begun


def _peak_megabytes() -> float:
    """This process's peak resident memory so far."""
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", _PROCESS_STATUS.read_text())
    return int(kibibytes) * 1024 / 1e6


def _many_lanes_megabytes() -> float:
    episode = vector(lanes=4096, slots=30)
    episode()
    return _peak_megabytes()


def _long_run_megabytes() -> float:
    """How much the peak grows over a million steps, after three episodes have let it settle."""
    episode = vector()
    for _ in range(3):
        episode()
    before = _peak_megabytes()
    steps = 0
    while steps < 1_000_000:
        steps += episode()
    return _peak_megabytes() - before
