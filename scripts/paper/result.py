"""What each of the paper's experiments returns."""

from typing import Any, NamedTuple

from matplotlib.figure import Figure

from sdenv.plots import charts

DRAWS = 1000  # independent channels behind each point of a curve


class Result(NamedTuple):
    figure: Figure
    data: dict[str, Any]  # the columns of the figure's CSV file, by title
    claims: dict[str, str]  # the measured value of each quantity that the paper makes a claim about


def line_chart(x: Any, series: dict[str, Any], x_label: str, y_label: str) -> Figure:
    """A figure of one panel, with a line over ``x`` for each of ``series``."""
    figure, (axes,) = charts.panels()
    handles = charts.lines(axes, x, series)
    charts.label(axes, x_label, y_label)
    charts.note_coinciding(axes, handles)
    return figure
