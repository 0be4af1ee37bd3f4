"""A study's results as CSV, LaTeX, plots and one self-contained page."""

import base64
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure
from pydantic.fields import FieldInfo

from sdenv.config.fields import about
from sdenv.evaluation.results import flatten
from sdenv.evaluation.table import cell, null_notes, policy_label, sampling_notes
from sdenv.files.storage import write_atomic
from sdenv.files.tables import format_csv
from sdenv.intervals import half_width
from sdenv.plots import charts
from sdenv.scripts.sweep import curves
from sdenv.scripts.sweep.manifest import TRAIN_SEED, Manifest
from sdenv.scripts.sweep.summary import Setting, describe, points_by_warning, settings_of, tuning_notes
from sdenv.tasks.registry import task_class

Row = tuple[dict[str, Any], dict[str, Any]]  # a point's grid values and one policy's result there
# key: title, format
_METRICS = {
    "se": ("SE (bit/s/Hz)", ".2f"),
    "reward": ("Reward", ".2f"),
    "jain": ("Jain's index", ".2f"),
    "drop_rate": ("Drop rate", ".3f"),
    "backlog_share": ("Backlog (share of the load)", ".3f"),
    "packet_loss": ("Packet loss", ".4f"),
    "satisfied": ("Satisfied users", ".3f"),
    "upt_mbps": ("UPT (Mbit/s)", ".1f"),
}
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
}


def write_report(out: Path, manifest: Manifest, results: Mapping[int, dict[str, Any]], failures: Sequence[str]) -> None:
    fields = list(manifest.points[0].values)
    each_point = [
        (manifest.points[index].values, row | {"dpc": result["dpc"], "point": index})
        for index, result in results.items()
        for row in result["results"]
    ]
    _write_csv(out / "results.csv", each_point, fields)

    fields = [name for name in fields if name != TRAIN_SEED]
    settings = settings_of(manifest, results)
    rows = [(setting.values, row) for setting in settings for row in setting.rows()]
    _write_csv(out / "summary.csv", rows, fields)
    metrics = _shown_metrics(manifest, rows)
    header = [*fields, "policy", *(title for title, _ in metrics.values())]
    table = [
        [*map(str, values.values()), policy_label(row), *(cell(row, key, form) for key, (_, form) in metrics.items())]
        for values, row in rows
    ]
    write_atomic(out / "results.tex", _latex(header, table, len(fields) + 1))

    pictures = {}
    for key, (title, _) in metrics.items():
        pictures[title] = _saved(_plot(rows, manifest.scenario_class.model_fields, key, title), out, key)
    learned = curves.with_curves(settings)
    if learned:
        write_atomic(out / "curves.csv", format_csv(curves.curve_rows(learned)))
        pictures["Learning curves"] = _saved(curves.plot_curves(learned), out, "learning-curves")

    template = jinja2.Template(Path(__file__).with_name("report.html.jinja").read_text("utf-8"), autoescape=True)
    page = template.render(
        manifest=manifest,
        done=len(results),
        seeds=sorted({len(setting.results) for setting in settings}),
        header=header,
        table=table,
        labels=len(fields) + 1,
        pictures=pictures,
        failures=failures,
        warnings=points_by_warning(results),
        notes=[*tuning_notes(manifest, results), *_notes(manifest, settings)],
    )
    write_atomic(out / "report.html", page)


def _notes(manifest: Manifest, settings: Sequence[Setting]) -> list[str]:
    """What the intervals are over, and why figures are missing."""
    scenarios = [manifest.scenario_class(**point.scenario) for point in manifest.points]
    pools = {setting.pool for setting in settings}
    notes = {note for scenario in scenarios for pool in pools for note in sampling_notes(scenario, pool)}
    return [*sorted(notes), *null_notes(row for setting in settings for row in setting.rows())]


def _write_csv(path: Path, rows: list[Row], fields: list[str]) -> None:
    tidy = [_apart(values, flatten(row)) for values, row in rows]
    write_atomic(path, format_csv(tidy, None if rows else [*fields, "policy", "se"]))


def _saved(figure: Figure, out: Path, name: str) -> str:
    """Write the plot as PNG and PDF, and return the PNG as text for the page."""
    stem = out / "plots" / re.sub(r"[^\w-]", "_", name)
    charts.save(figure, stem)
    return base64.b64encode(stem.with_suffix(".png").read_bytes()).decode()


def _shown_metrics(manifest: Manifest, rows: list[Row]) -> dict[str, tuple[str, str]]:
    """By their keys, the title and format of the user's own metrics, and of the usual ones that say something."""
    usual = {**_METRICS, **task_class(manifest.task).tally_class.reported}
    shown = {key: look for key, look in usual.items() if any(row.get(key) for _, row in rows)}
    if all(abs(row["reward"] - row["se"]) < 1e-9 for _, row in rows):
        shown.pop("reward", None)
    shown |= {key: (key, ".3g") for key in (*task_class(manifest.task).metrics, *manifest.metrics)}
    return {key: look for key, look in shown.items() if rows and all(key in row for _, row in rows)}


def _apart(values: dict[str, Any], row: dict[str, Any]) -> dict[str, Any]:
    """The grid's columns first. A metric that shares a field's name (``streams``, ``reward``) is renamed."""
    return values | {f"mean_{key}" if key in values else key: value for key, value in row.items()}


def _latex(header: list[str], table: list[list[str]], labels: int) -> str:
    def line(cells: list[str]) -> str:
        return " & ".join(re.sub(r"\s+", " ", text).translate(str.maketrans(_LATEX)) for text in cells) + r" \\"

    columns = "l" * labels + "r" * (len(header) - labels)
    body = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", line(header), r"\hline", *map(line, table), r"\hline"]
    return "\n".join([*body, r"\end{tabular}", ""])


def _in_words(field: str, fields: Mapping[str, FieldInfo]) -> str:
    """An axis label. A grid may also vary a setting of the training, which has only its name."""
    if field not in fields:
        return field.replace("_", " ").replace(".", ": ").capitalize()
    return about(fields[field]).label(field)


def _plot(rows: list[Row], fields: Mapping[str, FieldInfo], key: str, label: str) -> Figure:
    """The first field that varies runs along x, and each combination of the others gets a panel."""
    varying = [name for name in rows[0][0] if len({str(values[name]) for values, _ in rows}) > 1]
    across = varying[0] if varying else None
    numeric = across is not None and all(isinstance(values[across], int | float) for values, _ in rows)
    groups: dict[str, dict[str, list[tuple[Any, float, float]]]] = defaultdict(lambda: defaultdict(list))
    for values, row in rows:
        if row[key] is None:
            continue
        x = row["policy"] if across is None else values[across]
        title = describe({name: values[name] for name in varying[1:]})
        error = half_width(row.get(f"{key}_ci", [None, None]))
        groups[title][policy_label(row)].append((x if numeric else str(x), row[key], error))

    figure, axes = charts.panels(
        min(len(groups), curves.MOST_PANELS), size=(4.0 if len(groups) > 1 else 6.0, 3.3), sharey=True
    )
    handles = {}
    for panel, (title, series) in zip(axes, groups.items(), strict=False):
        for index, (policy, points) in enumerate(series.items()):
            x, mean, error = zip(*(sorted(points) if numeric else points), strict=True)
            look = charts.style(index) | ({} if numeric else {"linestyle": "none"})
            handles[policy] = panel.errorbar(x, mean, error, capsize=2, **look)[0]
        for tick in panel.get_xticklabels() if not numeric else ():
            tick.set(parse_math=False, rotation=20, horizontalalignment="right")
        charts.label(panel, "" if across is None else _in_words(across, fields), label, title)
        charts.note_coinciding(panel, handles)
    if len(groups) > curves.MOST_PANELS:
        figure.suptitle(
            f"The first {curves.MOST_PANELS} of {len(groups)} panels; summary.csv holds them all", fontsize=10
        )
    charts.legend(figure, handles, loc="outside right upper")
    return figure
