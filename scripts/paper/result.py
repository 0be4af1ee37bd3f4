"""What each of the paper's experiments returns."""

from typing import Any, NamedTuple

from matplotlib.figure import Figure

from sdenv.plots import charts

DRAWS = 1000


class Result(NamedTuple):
    figure: Figure
    data: dict[str, Any]  # columns
    claims: dict[str, str]


def line_chart(x: Any, series: dict[str, Any], x_label: str, y_label: str) -> Figure:
    figure, (axes,) = charts.panels()
    handles = charts.lines(axes, x, series)
    charts.label(axes, x_label, y_label)
    charts.note_coinciding(axes, handles)
    return figure
