"""Pictures of an evaluation."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sdenv.aliases import FloatArray, IntArray
from sdenv.features import SINR_BINS_DB
from sdenv.files.outputs import check_replaceable
from sdenv.intervals import half_width
from sdenv.plots import charts

_SIZE = (6.0, 3.6)  # inches
_PACKET_AXES = (
    "A packet's delay (slots)",
    "A user's mean delay (slots)",
    "A user's lost packets (%)",
    "A user's UPT (Mbit/s)",
)
_Samples = Mapping[str, Mapping[str, FloatArray]]  # by policy, then by key


def save_plots(
    rows: list[dict[str, Any]], per_episode: _Samples, folder: Path, classes: Mapping[str, IntArray]
) -> None:
    """Write ``user-rates`` and ``throughput-fairness`` to ``folder``, as PNG and PDF.

    With traffic there is also ``packets``, and for a network ``sinr``.
    ``rows`` and ``per_episode`` are the ``results`` and ``per_episode`` of an `sdenv.Evaluation`. ``classes`` has each
    class's users.
    """
    rates = {row["policy"]: per_episode[row["policy"]]["rate"] for row in rows}
    figures = {"user-rates": _rate_distribution(rates), "throughput-fairness": _throughput_against_fairness(rows)}
    if "packet_loss" in rows[0]:
        figures["packets"] = _packet_distributions(per_episode, classes)
    if "sinr_p50_db" in rows[0]:
        figures["sinr"] = _sinr_distribution(per_episode)
    for path in (path for name in figures for path in charts.files_of(folder / name)):
        check_replaceable(path)
    for name, figure in figures.items():
        charts.save(figure, folder / name)


def _packet_distributions(per_episode: _Samples, classes: Mapping[str, IntArray]) -> Figure:
    """A row of empirical CDFs for each class that has packets."""
    first = next(iter(per_episode.values()))
    shown = [name for name in classes if not name or f"{name}.packet_delays" in first]
    figure, axes = charts.panels(len(_PACKET_AXES) * len(shown), len(_PACKET_AXES), size=(3.0, 2.7), sharey=True)
    handles = {}
    for row, name in enumerate(shown):
        panels = axes[row * len(_PACKET_AXES) :]
        for index, (policy, values) in enumerate(per_episode.items()):
            style = charts.style(index, marker=False)
            (handles[policy],) = panels[0].plot([], [], **style)
            for panel, (x, share) in zip(panels, _packet_curves(values, name, classes[name]), strict=False):
                panel.step(x, share, where="post", **style)
        for panel, words in zip(panels, _PACKET_AXES, strict=False):
            charts.label(panel, words, "Share at or below" if panel is panels[0] else "", name)
            right = panel.get_xlim()[1]
            panel.set(xlim=(-0.02 * right, right), ylim=(0, 1.02))  # so that the axis hides no step at 0
    charts.legend(figure, handles, loc="outside lower center", ncols=min(len(handles), 5))
    return figure


def _packet_curves(values: Mapping[str, FloatArray], name: str, users: IntArray) -> list[tuple[FloatArray, FloatArray]]:
    """In the order of `_PACKET_AXES`. The packets' curve ends below 1 by the share that is lost."""
    own = {key: value[..., users] for key, value in values.items() if key.startswith("user_")}
    delays = values[f"{name}.packet_delays" if name else "packet_delays"]
    by_delay = np.trim_zeros(delays.reshape(-1, delays.shape[-1]).sum(0), "b")
    known = own["user_delivered"] + own["user_lost"]
    return [
        (np.arange(len(by_delay) + 1.0), np.append(by_delay, 0).cumsum() / max(known.sum(), 1)),
        _cdf(own["user_delay"][own["user_delivered"] > 0]),
        _cdf(100 * own["user_loss"][known > 0]),
        _cdf(own["user_upt_mbps"][known + own["user_unfinished"] > 0]),
    ]


def _cdf(samples: FloatArray) -> tuple[FloatArray, FloatArray]:
    if not samples.size:
        return samples, samples
    shares = np.linspace(0, 1, 501)
    return np.quantile(samples, shares, method="inverted_cdf"), shares


def _rate_distribution(rates: dict[str, FloatArray]) -> Figure:
    """The empirical CDF of the users' mean rates, for each policy."""
    figure, (axes,) = charts.panels(size=_SIZE)
    shares = np.linspace(0, 1, 501)
    curves = {}
    for index, (name, user_rates) in enumerate(rates.items()):
        quantiles = np.quantile(user_rates, shares)
        (curves[name],) = axes.plot(quantiles, shares, **charts.style(index, marker=False))
    charts.label(axes, "A user's mean rate over an episode (bit/s/Hz)", "Share of users at or below")
    charts.note_coinciding(axes, curves)
    charts.legend(figure, curves, loc="outside right upper")
    return figure


def _sinr_distribution(per_episode: _Samples) -> Figure:
    """The empirical CDF over every served user, subband and slot, for each policy."""
    figure, (axes,) = charts.panels(size=_SIZE)
    curves = {}
    for index, (name, values) in enumerate(per_episode.items()):
        counts = values["sinr_counts"].reshape(-1, len(SINR_BINS_DB)).sum(0)
        share = counts.cumsum() / max(counts.sum(), 1)
        shown = (share > 1e-3) & (share < 1 - 1e-3)
        (curves[name],) = axes.plot(SINR_BINS_DB[shown], share[shown], **charts.style(index, marker=False))
    charts.label(axes, "A served user's SINR on a subband (dB)", "Share at or below")
    charts.note_coinciding(axes, curves)
    charts.legend(figure, curves, loc="outside right upper")
    return figure


def _throughput_against_fairness(rows: list[dict[str, Any]]) -> Figure:
    """A point for each policy, with 95 % intervals along both axes."""
    figure, (axes,) = charts.panels(size=_SIZE)
    points = {}
    for index, row in enumerate(rows):
        style = charts.style(index) | {"linestyle": "none", "markersize": 6}
        jain_error = half_width(row["jain_ci"])
        se_error = half_width(row["se_ci"])
        marker, _, _ = axes.errorbar(row["jain"], row["se"], xerr=jain_error, yerr=se_error, **style)
        points[row["policy"]] = marker
    charts.label(axes, "Fairness over an episode (Jain's index; 1 is equal rates)", "Spectral efficiency (bit/s/Hz)")
    axes.set(xlim=(0, 1.02), ylim=(0, None))
    charts.note_coinciding(axes, points)
    charts.legend(figure, points, loc="outside right upper")
    return figure
