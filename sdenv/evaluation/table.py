"""Results as tables for people."""

import io
import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sdenv.config.scenario import Scenario, nearest_preset
from sdenv.evaluation.pooling import SEEDS, TUNED
from sdenv.intervals import Pool, half_width
from sdenv.tasks.metrics import WHY_NULL, Column
from sdenv.tasks.registry import task_class

# A line of hyphens under the header, which every console can show
RULED = box.Box("    \n    \n -- \n" + "    \n" * 5, ascii=True)
_WITHOUT_INTERVAL = ("jain", "mbps", "geometric_se", "streams", "bler", "retransmissions", "csi_age", "spent")


def plus_minus(mean: float, interval: list[Any], form: str = ".2f") -> str:
    half = "" if interval[0] is None else f" ± {half_width(interval):{form.lstrip('+')}}"
    return f"{plain_number(mean, form)}{half}"


def results_table(evaluation: Any) -> Table:
    """Of an `Evaluation`."""
    rows = evaluation.results
    tally = task_class(evaluation.task).tally_class
    columns = list(tally.columns(evaluation.scenario, rows[0]).items())
    columns += [(name, Column(name, ".3g")) for name in evaluation.metrics or ()]
    columns.append(("ms/decision", Column("ms_per_decision", ".4f")))
    caption = Text(_caption(evaluation))
    table = Table(box=RULED, caption=caption, caption_justify="left", pad_edge=False, collapse_padding=True)
    table.add_column("policy", overflow="fold")
    for title, _ in columns:
        table.add_column(Text(title), justify="right", no_wrap=True)
    for row in rows:
        table.add_row(Text(policy_label(row)), *(cell(row, *column) for _, column in columns))
        for part in tally.parts(evaluation.scenario):
            own = {key.removeprefix(f"{part}."): value for key, value in row.items() if key.startswith(f"{part}.")}
            cells = (cell(own, *column) if column.key in own else "" for _, column in columns)
            table.add_row(Text(f"  {part}"), *cells)
    if evaluation.dpc is not None and evaluation.dpc_ci is not None:
        table.add_row("DPC bound", plus_minus(evaluation.dpc, evaluation.dpc_ci), style="dim")
    return table


def policy_label(row: dict[str, Any]) -> str:
    """Its name, whether it saw more than one site of a network, and whether its training was cut short."""
    told = [word for word in ("central", "oracle", "unfinished") if row.get(word) is True]
    return f"{row['policy']} ({' '.join(told)})" if told else row["policy"]


def _caption(evaluation: Any) -> str:
    slots = evaluation.scenario.slots
    preset, changes = nearest_preset(evaluation.scenario)
    setting = ", ".join([preset, *(f"{name}={_shortened(value)}" for name, value in changes.items())])
    counted = f", of which {slots - 2 * evaluation.warm_up} count" if evaluation.warm_up else ""
    seeds = {row["policy"]: row.get(SEEDS, 1) for row in evaluation.results}
    pooled = [f"{count} training seeds of {name}" for name, count in seeds.items() if count > 1]
    over = f" that also counts {' and '.join(pooled)}" if pooled else ""
    each = " for each site" if evaluation.scenario.all_sites > 1 else ""
    lines = [
        f"Task: {evaluation.task}; scenario: {setting}",
        f"{evaluation.episodes} episodes × {slots} slots{counted}; bit/s/Hz{each}; ± is a 95 % interval{over}",
        *(f"{row['policy']} chose {row[TUNED]}" for row in evaluation.results if TUNED in row),
        *sampling_notes(evaluation.scenario, evaluation.pool),
        *null_notes(evaluation.results),
    ]
    return "\n".join(lines)


def sampling_notes(scenario: Scenario, pool: Pool | None) -> list[str]:
    """What the intervals are over, where episodes replay a file."""
    notes = []
    if pool and not pool.is_one_sample:
        notes.append(f"The intervals count that there are only {pool.size} {pool.things}")
    if any(one.traffic_kind == "table" for one in scenario.user_classes):
        notes.append("Every episode replays one table of traffic: figures and intervals hold for that table alone")
    return notes


def null_notes(rows: Iterable[dict[str, Any]]) -> list[str]:
    """Why figures are missing, each reason once with its policies."""
    policies: dict[str, dict[str, None]] = defaultdict(dict)
    for row in rows:
        for reason in filter(None, row.get(WHY_NULL, "").split("; ")):
            policies[reason][row["policy"]] = None
    return [f"No {reason} ({', '.join(names)})" for reason, names in policies.items()]


def _shortened(value: Any) -> str:
    if isinstance(value, list):
        if len(value) <= 8 and all(isinstance(one, float) for one in value):
            return f"({', '.join(map(_shortened, value))})"
        is_named = all(isinstance(one, dict) for one in value)
        return " + ".join(f"{one['users']} {one['name']}" for one in value) if is_named else "a table"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def as_text(table: Table) -> str:
    """The table at its natural width, so that no number is ever cut."""
    text = io.StringIO()
    Console(file=text, width=400, force_jupyter=False).print(table)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def cell(row: dict[str, Any], key: str, form: str) -> str:
    if row[key] is None:
        return "-"
    with_interval = f"{key}_ci" in row and key not in _WITHOUT_INTERVAL
    return plus_minus(row[key], row[f"{key}_ci"], form) if with_interval else plain_number(row[key], form)


def plain_number(value: float, form: str) -> str:
    """What rounds to zero has no minus sign."""
    return format(value, re.sub(r"\.", "z.", form, count=1))
