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
    "per-user": speed.per_user_forms,
    "flat-forms": speed.flat_forms,
    "cores": speed.cores,
    "baselines": speed.decisions,
    "training": speed.training,
    "scaling": footprint.scaling,
    "start": footprint.start,
}


def run_benchmarks(only: Sequence[str] | None, as_json: bool) -> None:
    """Measure every section, or ``only`` some. Print a table as each one ends, or one JSON object at the end."""
    names = only or list(_SECTIONS)
    for name in names:
        if name not in _SECTIONS:
            raise limits.unknown("section", name, _SECTIONS)
    machine = f"{_processor()}, {thread_count()} threads"
    measured: dict[str, speed.Rows] = {}
    if not as_json:
        print(f"{machine}; 'compact' on one core unless a row says otherwise", flush=True)
    for name in names:
        with console.progress() as progress:
            progress(name, len(measured) / len(names))
            measured[name] = _SECTIONS[name]()
        if not as_json:
            _print_rows(measured[name])
    if as_json:
        print(json.dumps({"machine": machine, "versions": versions(), **measured}, indent=1))


def _print_rows(rows: speed.Rows) -> None:
    header = list(rows[0])
    cells = [[_format_cell(value) for value in row.values()] for row in rows]
    console.print_table(header, cells)


def _format_cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    return "-" if value is None else str(value)


def _processor() -> str:
    """The processor's model name on Linux, and elsewhere what Python knows of it."""
    cpuinfo = Path("/proc/cpuinfo")
    if cpuinfo.exists():
        model = re.search(r"model name\s*: (.*)", cpuinfo.read_text())
        if model:
            return model[1]
    return platform.processor() or platform.machine()
