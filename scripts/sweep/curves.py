"""A study's learning curves: the mean reward on the validation seeds during training."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sdenv.aliases import FloatArray
from sdenv.evaluation.sheets import Names
from sdenv.plots import charts
from sdenv.scripts.sweep.layout import beside
from sdenv.scripts.sweep.manifest import TRAINED, Layout, Manifest
from sdenv.scripts.sweep.plots import MOST_PANELS
from sdenv.scripts.sweep.summary import Setting, side_by_side


def curve_rows(manifest: Manifest, settings: Sequence[Setting]) -> list[dict[str, Any]]:
    """A row for each reported step of each point."""
    rows = []
    for index, (own, *_) in (item for setting in settings for item in setting.results.items()):
        values = manifest.points[index].values
        rows += [values | {"steps": steps, "validation_reward": reward} for steps, reward in own.get("curve", ())]
    return rows


def plot_curves(settings: Sequence[Setting], layout: Layout, names: Names) -> Figure:
    """Each setting's mean over seeds, a band from the worst to the best, and the other policies as lines."""
    groups = [[settings[place] for place in group] for group in side_by_side(settings, layout)]
    figure, axes = charts.panels(min(len(groups), MOST_PANELS), size=(4.0 if len(groups) > 1 else 6.5, 3.5))
    handles: dict[str, Any] = {}

    def look(name: str) -> dict[str, Any]:
        handles.setdefault(name, None)
        return charts.style(list(handles).index(name), marker=False)

    for panel, group in zip(axes, groups, strict=False):
        for setting in group:
            name = str(setting.values[layout.across]) if layout.across else names.of(TRAINED)
            steps, rewards = _on_common_steps([result["curve"] for result in setting.parts if result.get("curve")])
            (handles[name],) = panel.plot(steps, rewards.mean(0), **look(name), marker=".")
            panel.fill_between(steps, rewards.min(0), rewards.max(0), color=look(name)["color"], alpha=0.25, lw=0)
        levels = {policy: level for result in group[0].parts for policy, level in result.get("validation", {}).items()}
        for policy, level in levels.items():
            handles[names.of(policy)] = panel.axhline(level, **look(names.of(policy)))
        panel.ticklabel_format(axis="x", scilimits=(-3, 5))
        panel.locator_params(axis="x", nbins=5)
        title = names.setting(beside(layout, group[0].values))
        charts.label(panel, "Training steps", "Mean reward on validation seeds", title)
    if len(groups) > len(axes):
        figure.suptitle(f"The first {len(axes)} of {len(groups)} panels; curves.csv holds them all", fontsize=10)
    charts.legend(figure, handles, loc="outside right upper")
    return figure


def _on_common_steps(curves: Sequence[Any]) -> tuple[FloatArray, FloatArray]:
    """All reported steps, and each curve there (seeds, steps). Beyond its ends, a curve keeps its last value."""
    tables = [np.array(curve, float) for curve in curves]
    steps = np.unique(np.concatenate([table[:, 0] for table in tables]))
    return steps, np.array([np.interp(steps, *table.T) for table in tables])
