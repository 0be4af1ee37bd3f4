"""Line charts in one style that reads in print, in grey and with colour blindness."""

import io
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sdenv.files.storage import write_atomic

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D31", "#999999")
_MARKERS = "os^Dv<>PXh"
_WIDTH = 0.012  # of a line, as a share of its axes
_DASHES = ("-", "--", "-.", ":")


def panels(
    count: int = 1, columns: int = 3, size: tuple[float, float] = (4.4, 3.3), **options: Any
) -> tuple[Figure, list[Any]]:
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def style(index: int, marker: bool = True) -> dict[str, Any]:
    line = {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index % len(_DASHES)], "linewidth": 1.4}
    return line | ({"marker": _MARKERS[index % len(_MARKERS)], "markersize": 4} if marker else {})


def label(axes: Axes, x: str, y: str, title: str = "") -> None:
    """Users' names stay text: a dollar sign starts no formula."""
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y, parse_math=False)
    axes.set_title(title, fontsize=10, parse_math=False)
    axes.grid(color="0.9", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def legend(owner: Axes | Figure, handles: Mapping[str, Any], **options: Any) -> None:
    # Names are set afterwards, because matplotlib hides those that start with an underscore
    made = owner.legend(list(handles.values()), ["x"] * len(handles), frameon=False, fontsize=8.5, **options)
    for text, name in zip(made.get_texts(), handles, strict=True):
        text.set(text=name if len(name) <= 40 else f"…{name[-39:]}", parse_math=False)


def lines(axes: Axes, x: Any, series: Mapping[str, Any], marker: bool = True) -> dict[str, Any]:
    handles = {name: axes.plot(x, y, **style(i, marker))[0] for i, (name, y) in enumerate(series.items())}
    legend(axes, handles)
    return handles


def coinciding(axes: Axes, handles: Mapping[str, Any]) -> list[list[str]]:
    """The groups of names whose lines on ``axes`` lie within about a line's width of each other everywhere."""
    axes.autoscale_view()
    to_unit = axes.transScale + axes.transLimits
    groups: list[list[str]] = []
    curves = {name: to_unit.transform(line.get_xydata()) for name, line in handles.items() if line in axes.lines}
    for name, curve in curves.items():
        near = (g for g in groups if curves[g[0]].shape == curve.shape and np.allclose(curves[g[0]], curve, 0, _WIDTH))
        if (group := next(near, None)) is None:
            groups.append([name])
        else:
            group.append(name)
    return [group for group in groups if len(group) > 1]


def note_coinciding(axes: Axes, handles: Mapping[str, Any]) -> None:
    """Say so where a line hides others, or they would seem to be missing. Call it after `label`."""
    if groups := coinciding(axes, handles):
        words = "; ".join(f"{', '.join(group[:-1])} and {group[-1]} coincide" for group in groups)
        title = "\n".join(filter(None, [axes.get_title(), textwrap.fill(f"({words})", 48, max_lines=3)]))
        axes.set_title(title, fontsize=9, parse_math=False)


def encode(figure: Figure, kind: str = "png") -> bytes:
    from matplotlib import rc_context

    with rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
        metadata = {"CreationDate": None} if kind == "pdf" else None
        figure.savefig(buffer := io.BytesIO(), format=kind, dpi=200, metadata=metadata)
    return buffer.getvalue()


def save(figure: Figure, stem: Path) -> None:
    for kind in ("png", "pdf"):
        write_atomic(stem.with_name(f"{stem.name}.{kind}"), encode(figure, kind))
