"""A study's results as CSV, LaTeX, Markdown, plots and one self-contained page."""

import base64
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from sdenv.benchmarking.entries import ENTRIES
from sdenv.evaluation.differences import DIFF, base_of
from sdenv.evaluation.markup import to_latex, to_markdown
from sdenv.evaluation.pooling import SEEDS, Row
from sdenv.evaluation.results import flatten
from sdenv.evaluation.sheets import Names, Shown, default_keys, sheets
from sdenv.evaluation.table import null_notes, sampling_notes
from sdenv.files.storage import write_atomic
from sdenv.files.tables import format_csv
from sdenv.plots import charts
from sdenv.scripts.sweep import curves
from sdenv.scripts.sweep.layout import beside
from sdenv.scripts.sweep.manifest import TRAIN_SEED, Layout, Manifest
from sdenv.scripts.sweep.plots import plot_figure
from sdenv.scripts.sweep.summary import Setting, points_by_warning, rows_of, settings_of, side_by_side, tuning_notes
from sdenv.tasks.registry import task_class

MARKDOWN = "results.md"


def write_report(out: Path, manifest: Manifest, points: Sequence[Setting], failures: Sequence[str]) -> None:
    layout = manifest.layout
    names = Names(layout.labels)
    names = names._replace(versus=names.setting(layout.versus))
    columns = list(manifest.points[0].values)
    each_point = [
        _tidy(point, row | {"point": next(iter(point.results))}, names)
        for point, rows in zip(points, rows_of(points, layout), strict=True)
        for row in rows
    ]
    _write_csv(out / "results.csv", each_point, columns)

    columns = [name for name in columns if name != TRAIN_SEED]
    settings = settings_of(points)
    pooled = list(zip(settings, rows_of(settings, layout), strict=True))
    summary = [_tidy(one, row | {SEEDS: one.training_seeds(row)}, names) for one, rows in pooled for row in rows]
    _write_csv(out / "summary.csv", summary, columns)

    each = [_shown(setting, rows, layout) for setting, rows in pooled]
    shown = [_merged([each[place] for place in group], layout) for group in side_by_side(settings, layout)]
    tables = sheets(shown, names)
    write_atomic(out / "results.tex", to_latex(tables))
    write_atomic(out / MARKDOWN, to_markdown(tables))

    pictures = {}
    fields = task_class(manifest.points[0].task).scenario_class.model_fields
    axes = layout.axes([name for name in columns if name != layout.across])
    for key in _plotted(shown):
        figure = plot_figure(shown, key, axes, names, fields)
        pictures[figure.axes[0].get_ylabel()] = _saved(figure, out, key)
    learned = [setting for setting in settings if any(result.get("curve") for result in setting.parts)]
    if learned:
        write_atomic(out / "curves.csv", format_csv(curves.curve_rows(manifest, learned)))
        pictures["Learning curves"] = _saved(curves.plot_curves(learned, layout, names), out, "learning-curves")

    sampling = {note for setting in settings for note in sampling_notes(setting.point.resolved(), setting.pool)}
    template = jinja2.Template(Path(__file__).with_name("report.html.jinja").read_text("utf-8"), autoescape=True)
    page = template.render(
        manifest=manifest,
        tasks=dict.fromkeys(point.task for point in manifest.points),
        episodes=sorted({point.episodes for point in manifest.points}),
        done=len(points),
        seeds=sorted({row[SEEDS] for row in summary} - {1}),
        tables=tables,
        pictures=pictures,
        failures=failures,
        warnings=points_by_warning(points),
        notes=[*tuning_notes(settings), *sorted(sampling), *null_notes(r for one in shown for r in one.rows)],
    )
    write_atomic(out / "report.html", page)


def _shown(setting: Setting, rows: list[Row], layout: Layout) -> Shown:
    """What ``[tune]`` chose joins the rows as text."""
    point = setting.point
    chosen = [{name: str(value) for name, value in setting.tuned_fields(row["policy"]).items()} for row in rows]
    task = task_class(point.task)
    if layout.columns:
        keys = layout.columns
    elif point.benchmark:
        keys = ["score", "shifted_score", ENTRIES[point.benchmark].figure]
    else:
        keys = [*default_keys(task, point.resolved(), [*task.metrics, *point.metrics], rows), *chosen[0]]
    joined = [row | own for row, own in zip(rows, chosen, strict=True)]
    return Shown(setting.values, joined, [key for key in keys if any(key in row for row in joined)])


def _merged(group: Sequence[Shown], layout: Layout) -> Shown:
    """Each one's last policy is called by its value of ``across``."""
    first = group[0]
    if layout.across is None:
        return first
    rows = [one.rows[-1] | {"policy": str(one.values[layout.across])} for one in group]
    keys = list(dict.fromkeys(key for one in group for key in one.keys))
    return Shown(beside(layout, first.values), [*first.rows[:-1], *rows], keys)


def _plotted(shown: Sequence[Shown]) -> list[str]:
    """The figures that have a number somewhere. Differences between policies show in their plots already."""
    keys: dict[str, None] = {}
    for _, rows, own in shown:
        for row in rows:
            numbers = [key for key in own if type(row.get(key)) in (int, float)]
            keys |= {key: None for key in numbers if key != base_of(key, row) + DIFF}
    return list(keys)


def _tidy(setting: Setting, row: Row, names: Names) -> dict[str, Any]:
    """The grid's columns first. A figure that shares a column's name (``streams``, ``reward``) is renamed."""
    values = setting.values | setting.tuned_fields(row["policy"]) | {"policy": row["policy"]}
    values |= {"label": names.of(row["policy"])} if names.labels else {}
    figures = {key: value for key, value in flatten(row).items() if key != "policy"}
    return values | {f"mean_{key}" if key in values else key: value for key, value in figures.items()}


def _write_csv(path: Path, rows: list[dict[str, Any]], columns: list[str]) -> None:
    write_atomic(path, format_csv(rows, None if rows else [*columns, "policy", "se"]))


def _saved(figure: Figure, out: Path, name: str) -> str:
    """Write the plot as PNG and PDF, and return the PNG as text for the page."""
    stem = out / "plots" / re.sub(r"[^\w-]", "_", name)
    charts.save(figure, stem)
    return base64.b64encode(stem.with_suffix(".png").read_bytes()).decode()
