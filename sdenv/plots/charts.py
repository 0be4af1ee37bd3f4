"""Line charts in one style that reads in print, in grey and with colour blindness."""

import io
import math
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sdenv.aliases import FloatArray
from sdenv.files.outputs import MAKER
from sdenv.files.storage import write_atomic

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D31", "#999999")
_MARKERS = "os^Dv<>PXh"
_DASHES = ("-", "--", "-.", ":")
_LINE_WIDTH = 0.012  # as a share of the axes
_LEGEND_CHARACTERS = 40


def panels(
    count: int = 1, columns: int = 3, size: tuple[float, float] = (4.4, 3.3), **options: Any
) -> tuple[Figure, list[Any]]:
    """A figure of ``count`` panels, each of ``size`` inches, and their axes. ``options`` go to ``Figure.subplots``."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    width, height = size
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    axes = list(grid.flat)
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def style(index: int, marker: bool = True) -> dict[str, Any]:
    """The keywords of ``Axes.plot`` for a chart's line number ``index``."""
    keywords = {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index % len(_DASHES)], "linewidth": 1.4}
    if marker:
        keywords |= {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 4}
    return keywords


def label(axes: Axes, x: str, y: str, title: str = "") -> None:
    """Label the axes and draw their grid. Labels may hold names that a user chose, so a $ starts no formula."""
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y, parse_math=False)
    axes.set_title(title, fontsize=10, parse_math=False)
    axes.grid(color="0.9", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def legend(owner: Axes | Figure, handles: Mapping[str, Any], **options: Any) -> None:
    """Add a legend of ``handles`` by their names. ``options`` go to matplotlib's ``legend``."""
    # Names are set afterwards, because matplotlib hides those that start with an underscore
    placeholders = ["x"] * len(handles)
    box = owner.legend(list(handles.values()), placeholders, frameon=False, fontsize=8.5, **options)
    for text, name in zip(box.get_texts(), handles, strict=True):
        text.set(text=_shortened(name), parse_math=False)


def _shortened(name: str) -> str:
    """A long name keeps its end, which is where the paths of run folders differ."""
    if len(name) <= _LEGEND_CHARACTERS:
        return name
    kept = _LEGEND_CHARACTERS - 1
    return f"…{name[-kept:]}"


def lines(axes: Axes, x: Any, series: Mapping[str, Any], marker: bool = True) -> dict[str, Any]:
    """Draw each of ``series`` over ``x``, with a legend. Returns the lines by name."""
    handles = {}
    for index, (name, y) in enumerate(series.items()):
        (handles[name],) = axes.plot(x, y, **style(index, marker))
    legend(axes, handles)
    return handles


def coinciding(axes: Axes, handles: Mapping[str, Any]) -> list[list[str]]:
    """The groups of names whose lines on ``axes`` lie within about a line's width of each other everywhere."""
    axes.autoscale_view()
    to_unit_square = axes.transScale + axes.transLimits
    curves = {name: to_unit_square.transform(line.get_xydata()) for name, line in handles.items() if line in axes.lines}
    groups: list[list[str]] = []
    for name, curve in curves.items():
        for group in groups:
            if _overlap(curves[group[0]], curve):
                group.append(name)
                break
        else:
            groups.append([name])
    return [group for group in groups if len(group) > 1]


def _overlap(first: FloatArray, second: FloatArray) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=0, atol=_LINE_WIDTH)


def note_coinciding(axes: Axes, handles: Mapping[str, Any]) -> None:
    """Name in the title the lines that hide each other, which would seem to be missing. Call it after `label`."""
    groups = coinciding(axes, handles)
    if not groups:
        return
    clauses = [f"{', '.join(group[:-1])} and {group[-1]} coincide" for group in groups]
    note = textwrap.fill(f"({'; '.join(clauses)})", width=48, max_lines=3)
    title = axes.get_title()
    axes.set_title(f"{title}\n{note}" if title else note, fontsize=9, parse_math=False)


def encode(figure: Figure, kind: str = "png") -> bytes:
    """The figure as the contents of a file of a ``kind`` such as png, pdf or svg."""
    from matplotlib import rc_context

    buffer = io.BytesIO()
    metadata: dict[str, str | None] = {"Software" if kind == "png" else "Creator": MAKER}
    if kind == "pdf":
        metadata["CreationDate"] = None  # so that the same figure gives the same bytes
    with rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
        figure.savefig(buffer, format=kind, dpi=200, metadata=metadata)
    return buffer.getvalue()


def files_of(stem: Path) -> list[Path]:
    """Those that `save` writes."""
    return [stem.with_name(f"{stem.name}.{kind}") for kind in ("png", "pdf")]


def save(figure: Figure, stem: Path) -> None:
    """Write the figure to ``stem`` with .png added, and with .pdf added."""
    for path in files_of(stem):
        write_atomic(path, encode(figure, path.suffix[1:]))
