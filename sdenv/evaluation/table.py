"""An evaluation as a table for people."""

import io
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sdenv.scenario import nearest_preset

if TYPE_CHECKING:
    from sdenv.evaluation.results import Evaluation


def half_width(interval: list[float | None]) -> float:
    low, high = interval
    return 0.0 if low is None or high is None else (high - low) / 2


def plus_minus(mean: float, interval: list[Any], form: str = ".2f") -> str:
    half = "" if interval[0] is None else f" ± {half_width(interval):{form.lstrip('+')}}"
    return f"{mean:{form}}{half}"


def results_table(evaluation: "Evaluation") -> Table:
    rows = evaluation.results
    judged = "se" if evaluation.scenario.reward in ("se", "on-time") else "reward"
    columns = {"SE": ("se", ".2f")} | ({"reward": ("reward", ".2f")} if judged == "reward" else {})
    columns |= {"vs first": (f"{judged}_diff", "+.2f"), "Jain": ("jain", ".2f"), "5 % rate": ("rate_p5", ".2f")}
    if evaluation.task == "scheduling":
        columns["streams"] = "streams", ".1f"
        if evaluation.scenario.traffic != "full":
            columns |= {
                "dropped": ("drop_rate", ".1%"),
                "delay": ("delay_mean", ".1f"),
                "95 % delay": ("delay_p95", "d"),
            }
    columns["ms/decision"] = "ms_per_decision", ".4f"
    preset, changes = nearest_preset(evaluation.scenario)
    setting = ", ".join([preset, *(f"{name}={_shortened(value)}" for name, value in changes.items())])
    caption = Text(
        f"Task: {evaluation.task}; scenario: {setting}\n"
        f"{evaluation.episodes} episodes × {evaluation.scenario.slots} slots; bit/s/Hz; ± is a 95 % interval"
    )
    table = Table(box=box.SIMPLE_HEAD, caption=caption, caption_justify="left", pad_edge=False, collapse_padding=True)
    table.add_column("policy", overflow="fold")
    for title in columns:
        table.add_column(title, justify="right", no_wrap=True)
    for row in rows:
        table.add_row(Text(row["policy"]), *(cell(row, *column) for column in columns.values()))
    if evaluation.dpc is not None and evaluation.dpc_ci is not None:
        table.add_row("DPC bound", plus_minus(evaluation.dpc, evaluation.dpc_ci), style="dim")
    return table


def _shortened(value: Any) -> str:
    return "a matrix" if isinstance(value, list) else f"{value:.10g}" if isinstance(value, float) else str(value)


def as_text(table: Table) -> str:
    """The table at its natural width, so that no number is ever cut."""
    console = Console(file=(text := io.StringIO()), width=400)
    console.print(table)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def cell(row: dict[str, Any], key: str, form: str) -> str:
    if row[key] is None:
        return "-"
    return (
        plus_minus(row[key], row[f"{key}_ci"], form) if f"{key}_ci" in row and key != "jain" else f"{row[key]:{form}}"
    )
