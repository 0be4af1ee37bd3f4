"""One of a study's figures, drawn along its grid."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from pydantic.fields import FieldInfo

from sdenv.config.fields import about
from sdenv.evaluation.differences import VERSUS, base_of
from sdenv.evaluation.figures import estimate, scale_of
from sdenv.evaluation.sheets import Names, Shown
from sdenv.plots import charts

MOST_PANELS = 12
_MOST_INCHES = 16.0  # of a panel
_Lines = dict[str, list[tuple[Any, float, float]]]  # by name: each point's place, mean and half interval


def plot_figure(
    settings: Sequence[Shown], key: str, axes: Sequence[Sequence[str]], names: Names, fields: Mapping[str, FieldInfo]
) -> Figure:
    """The first of the grid's ``axes`` that varies runs along x. The lines are the policies, or with only one the next.

    Each combination of the other axes gets a panel.
    """
    varying = [[name for name in axis if len({str(one.values[name]) for one in settings}) > 1] for axis in axes]
    across, *others = list(filter(None, varying)) or [[]]
    has_one_policy = len({names.policy(row) for setting in settings for row in setting.rows}) == 1
    by_line = others.pop(0) if has_one_policy and others else []
    is_numeric = bool(across) and all(type(one.values[across[0]]) in (int, float) for one in settings)
    places = [[one.values[name] for name in across] for one in settings if is_numeric]
    ticks = {(place[0], "\n".join(map(str, place))) for place in places}
    is_numeric &= len(ticks) == len(dict(ticks))

    panels: dict[str, _Lines] = defaultdict(lambda: defaultdict(list))
    figure_key = key
    for values, rows, _ in settings:
        for row in rows:
            figure_key = base_of(key, row) if key in row else figure_key
            mean, half = estimate(row, key, scale_of(figure_key))
            if mean is None:
                continue
            place = values[across[0]] if is_numeric else ", ".join(str(values[name]) for name in across)
            line = ", ".join(str(values[name]) for name in by_line) or names.policy(row)
            title = names.setting({name: values[name] for axis in others for name in axis})
            panels[title][line].append((place if across else names.policy(row), mean, half))

    label = names.figure(key if key.lower() in names.labels else figure_key)
    label += f"\nvs {names.versus}" * (key == figure_key + VERSUS and key.lower() not in names.labels)
    styles = {line: place for place, line in enumerate(dict.fromkeys(line for own in panels.values() for line in own))}
    categories = {place for own in panels.values() for line in own.values() for place, *_ in line if not is_numeric}
    size = _panel_size(len(panels), len(categories), len(styles))
    figure, shown = charts.panels(min(len(panels), MOST_PANELS), 2 if len(panels) == 4 else 3, size)
    handles: dict[str, Any] = {}
    for panel, (title, lines) in zip(shown, panels.items(), strict=False):
        handles |= _draw(panel, lines, styles, is_numeric)
        if key != figure_key:
            panel.axhline(0, color="0.4", linewidth=0.8)  # a difference is judged by its sign
        if is_numeric:
            _tick_numbers(panel, dict(ticks), len(across) > 1)
        charts.label(panel, "\n".join(_in_words(name, names, fields) for name in across), label, title)
        charts.note_coinciding(panel, handles)
    if len(panels) > MOST_PANELS:
        figure.suptitle(f"The first {MOST_PANELS} of {len(panels)} panels; summary.csv holds them all", fontsize=10)
    if across:
        charts.legend(figure, handles, loc="outside lower center", ncols=min(len(handles), 1 + len(shown), 4))
    return figure


def _panel_size(panels: int, categories: int, lines: int) -> tuple[float, float]:
    """In inches, with room for the categories' names and for a long legend."""
    width = max(4.0 if panels > 1 else 6.0, 0.45 * categories)
    return min(width, _MOST_INCHES), min(3.3 + 0.15 * max(lines - 6, 0), _MOST_INCHES)


def _draw(panel: Any, lines: _Lines, styles: Mapping[str, int], is_numeric: bool) -> dict[str, Any]:
    """Categories are not joined by lines, and their marks stand a little apart."""
    categories = list(dict.fromkeys(place for points in lines.values() for place, *_ in points))
    handles = {}
    for line, points in lines.items():
        x, mean, half = zip(*(sorted(points) if is_numeric else points), strict=True)
        look = charts.style(styles[line])
        if not is_numeric:
            aside = 0.4 * (styles[line] + 0.5) / len(styles) - 0.2 if len(points) > 1 else 0
            x = tuple(categories.index(place) + aside for place in x)
            look["linestyle"] = "none"
        handles[line] = panel.errorbar(x, mean, half, capsize=2, **look)[0]
    if not is_numeric:
        panel.set_xticks(range(len(categories)), categories, parse_math=False, rotation=20, horizontalalignment="right")
    return handles


def _tick_numbers(panel: Any, ticks: Mapping[float, str], are_joint: bool) -> None:
    if are_joint:
        panel.set_xticks(list(ticks), list(ticks.values()), parse_math=False)
    elif all(value % 1 == 0 for value in ticks):
        panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _in_words(column: str, names: Names, fields: Mapping[str, FieldInfo]) -> str:
    """An axis label. A column that is no scenario field has only its name."""
    if column.lower() in names.labels:
        return names.of(column)
    if column in fields:
        return about(fields[column]).label(column)
    return column.replace("_", " ").replace(".", ": ").capitalize()
