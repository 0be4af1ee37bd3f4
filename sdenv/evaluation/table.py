"""Results as tables for people."""

import io
import sys
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sdenv.config.groups import SCHEDULED
from sdenv.config.scenario import Scenario, nearest_preset
from sdenv.encoding import printable
from sdenv.intervals import half_width

_CLOSED_LOOP = {
    "geometric SE": ("geometric_se", ".1f"),
    "BLER": ("bler", ".1%"),
    "resent": ("retransmissions", ".1%"),
    "CSI age": ("csi_age", ".1f"),
}
_WITHOUT_INTERVAL = ("jain", "mbps", "geometric_se")


def plus_minus(mean: float, interval: list[Any], form: str = ".2f") -> str:
    half = "" if interval[0] is None else f" ± {half_width(interval):{form.lstrip('+')}}"
    return f"{mean:{form}}{half}"


def results_table(
    rows: list[dict[str, Any]],
    dpc: float | None,
    dpc_ci: list[Any] | None,
    task: str,
    scenario: Scenario,
    episodes: int,
    warm_up: int,
) -> Table:
    judged = "se" if scenario.reward in ("se", "on-time") else "reward"
    closed_loop = "bler" in rows[0] or "csi_age" in rows[0]
    columns = {"SE": ("se", ".2f")} | ({"Mbit/s": ("mbps", ".0f")} if task in SCHEDULED else {})
    columns |= {"reward": ("reward", ".2f")} if judged == "reward" else {}
    columns |= {"vs first": (f"{judged}_diff", "+.2f"), "Jain": ("jain", ".2f"), "5 % rate": ("rate_p5", ".2f")}
    if closed_loop:
        del columns["5 % rate"]
        columns |= {title: column for title, column in _CLOSED_LOOP.items() if column[0] in rows[0]}
    if task in SCHEDULED:
        columns["streams"] = "streams", ".1f"
        if scenario.traffic != "full":
            columns |= {
                "dropped": ("drop_rate", ".1%"),
                "delay": ("delay_mean", ".1f"),
                "95 % delay": ("delay_p95", "d"),
            }
    columns["ms/decision"] = "ms_per_decision", ".4f"
    preset, changes = nearest_preset(scenario)
    setting = ", ".join([preset, *(f"{name}={_shortened(value)}" for name, value in changes.items())])
    counted = f", of which {scenario.slots - 2 * warm_up} count" if warm_up else ""
    caption = Text(
        f"Task: {task}; scenario: {setting}\n"
        f"{episodes} episodes × {scenario.slots} slots{counted}; bit/s/Hz; ± is a 95 % interval"
    )
    table = Table(box=box.SIMPLE_HEAD, caption=caption, caption_justify="left", pad_edge=False, collapse_padding=True)
    table.add_column("policy", overflow="fold")
    for title in columns:
        table.add_column(title, justify="right", no_wrap=True)
    for row in rows:
        table.add_row(Text(row["policy"]), *(cell(row, *column) for column in columns.values()))
    if dpc is not None and dpc_ci is not None:
        table.add_row("DPC bound", plus_minus(dpc, dpc_ci), style="dim")
    return table


def _shortened(value: Any) -> str:
    return "a table" if isinstance(value, list) else f"{value:.10g}" if isinstance(value, float) else str(value)


def as_text(table: Table) -> str:
    """The table at its natural width, so that no number is ever cut."""
    console = Console(file=(text := io.StringIO()), width=400)
    console.print(table)
    return printable("\n".join(line.rstrip() for line in text.getvalue().splitlines()), sys.stdout)


def cell(row: dict[str, Any], key: str, form: str) -> str:
    if row[key] is None:
        return "-"
    with_interval = f"{key}_ci" in row and key not in _WITHOUT_INTERVAL
    return plus_minus(row[key], row[f"{key}_ci"], form) if with_interval else f"{row[key]:{form}}"
