"""A study's learning curves: the mean reward on the validation seeds during training."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sdenv.aliases import FloatArray
from sdenv.plots import charts
from sdenv.scripts.sweep.manifest import TRAINED
from sdenv.scripts.sweep.summary import Setting, describe

MOST_PANELS = 12


def with_curves(settings: Sequence[Setting]) -> list[Setting]:
    return [setting for setting in settings if any(result.get("curve") for result in setting.results)]


def curve_rows(settings: Sequence[Setting]) -> list[dict[str, Any]]:
    """A row for each reported step of each point."""
    rows = []
    for result in (result for setting in settings for result in setting.results):
        rows += [result["values"] | {"steps": steps, "validation_reward": r} for steps, r in result.get("curve", ())]
    return rows


def plot_curves(settings: Sequence[Setting]) -> Figure:
    """A panel for each setting: the seeds' mean, a band from the worst to the best, and the other policies as lines."""
    shown = settings[:MOST_PANELS]
    figure, axes = charts.panels(len(shown), size=(4.0 if len(shown) > 1 else 6.5, 3.5))
    handles = {}
    for panel, setting in zip(axes, shown, strict=True):
        steps, rewards = _on_common_steps([result["curve"] for result in setting.results if result.get("curve")])
        look = charts.style(0)
        (handles[TRAINED],) = panel.plot(steps, rewards.mean(0), **look)
        if len(rewards) > 1:
            band = panel.fill_between(steps, rewards.min(0), rewards.max(0), color=look["color"], alpha=0.25, lw=0)
            handles["worst to best seed"] = band
        for index, (policy, reward) in enumerate(setting.results[0].get("validation", {}).items(), 1):
            handles[policy] = panel.axhline(reward, **charts.style(index, marker=False))
        panel.ticklabel_format(axis="x", scilimits=(-3, 5))
        panel.locator_params(axis="x", nbins=5)
        charts.label(panel, "Training steps", "Mean reward on validation seeds", describe(setting.values))
    if len(settings) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(settings)} panels; curves.csv holds them all", fontsize=10)
    charts.legend(figure, handles, loc="outside right upper")
    return figure


def _on_common_steps(curves: Sequence[Any]) -> tuple[FloatArray, FloatArray]:
    """All reported steps, and each curve there (seeds, steps). Beyond its ends, a curve keeps its last value."""
    tables = [np.array(curve, float) for curve in curves]
    steps = np.unique(np.concatenate([table[:, 0] for table in tables]))
    return steps, np.array([np.interp(steps, *table.T) for table in tables])
