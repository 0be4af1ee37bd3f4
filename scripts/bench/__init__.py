"""``sdenv bench``: every figure of docs/performance.md, side by side in one run."""

import json
import platform
import re
from collections.abc import Sequence
from pathlib import Path

from sdenv import limits
from sdenv.files.storage import versions
from sdenv.kernels.runtime.threads import thread_count
from sdenv.scripts import console
from sdenv.scripts.bench import footprint, speed

_SECTIONS = {
    "steps": speed.steps,
    "cores": speed.cores,
    "baselines": speed.decisions,
    "training": speed.training,
    "scaling": footprint.scaling,
    "start": footprint.start,
}


def run_benchmarks(only: Sequence[str] | None, as_json: bool) -> None:
    for name in only or ():
        if name not in _SECTIONS:
            raise limits.unknown("section", name, _SECTIONS)
    machine = f"{_processor()}, {thread_count()} threads"
    measured: dict[str, speed.Rows] = {}
    if not as_json:
        print(f"{machine}; 'compact' on one core unless a row says otherwise", flush=True)
    for name in only or _SECTIONS:
        with console.progress() as progress:
            progress(name, len(measured) / len(only or _SECTIONS))
            rows = measured[name] = _SECTIONS[name]()
        if not as_json:
            console.print_table(list(rows[0]), ([_shown(value) for value in row.values()] for row in rows))
    if as_json:
        print(json.dumps({"machine": machine, "versions": versions(), **measured}, indent=1))


def _shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return "-" if value is None else str(value)


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor() or platform.machine()
