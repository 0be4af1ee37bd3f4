"""The paper's experiments on gain, patterns and bandwidth."""

from typing import Any

import numpy as np
from scipy.optimize import brentq

from sdenv import Array, baselines
from sdenv.aliases import FloatArray
from sdenv.envs.vector import make_vector
from sdenv.plots import charts
from sdenv.scripts.paper.result import DRAWS, Result, line_chart

_CARRIER_HZ = 10e9


def gain_against_elements() -> Result:
    """The power gain of superdirective precoding (SP) and of MRT, against the number of elements.

    One user has four unit paths within 20° of end-fire. As in the paper, their sum is divided by their number.
    """
    sizes = np.arange(2, 21, 2)
    paths = {
        "azimuth_deg": np.random.default_rng(0).uniform(0, 20, (DRAWS, 1, 4)),
        "gain": np.full((DRAWS, 1, 4), 0.25),
    }
    series: dict[str, Any] = {"SP": [], "MRT": []}
    for size in sizes:
        env = make_vector("precoding", DRAWS, "paper", elements=size, users=1, snr_db=0)
        for name, gains in series.items():
            policy = baselines.make(name.lower(), env)
            observation, _ = env.reset(seed=0, options={"paths": paths})
            action, _ = policy.predict(observation)
            *_, info = env.step(action)
            gains.append(info["sinr"].mean())  # one user's SINR at an SNR of 0 dB is the power gain
    figure = line_chart(sizes, series | {"M": sizes}, "Elements M", "Power gain")
    figure.axes[0].set_xticks(sizes)
    claims = {f"{name} gain at M = 20": f"{gains[-1]:.1f}" for name, gains in series.items()}
    return Result(figure, {"elements": sizes} | series, claims)


def nulling_patterns() -> Result:
    """The patterns with which ZF and INSP serve a user near end-fire and null five others."""
    users_deg = np.array([3.0, 18, 30, 79, 156, 119])
    target_deg = users_deg[0]
    azimuth = np.linspace(0, 180, 1801)
    env = make_vector("precoding", 1, "paper", users=6)
    paths = {"azimuth_deg": users_deg[:, None], "gain": np.ones((6, 1))}
    observation, _ = env.reset(seed=0, options={"paths": paths})
    array = env.scenario.array()
    figure, axes = charts.panels(2, sharey=True)
    data = {"azimuth_deg": azimuth}
    claims = {}
    for panel, name in zip(axes, ("ZF", "INSP"), strict=True):
        action, _ = baselines.make(name.lower(), env).predict(observation)
        drive = env.port_drives(action)[0, 0, 0]  # of the first lane, subcarrier and user
        directivity = array.performance(drive, azimuth).directivity
        pattern_dbi = 10 * np.log10(np.maximum(directivity, 1e-30))
        target_dbi = np.interp(target_deg, azimuth, pattern_dbi)
        data[f"{name} directivity_dbi"] = pattern_dbi
        claims[f"{name} towards the target"] = f"{target_dbi:.1f} dBi"

        handles = {}
        (handles["Pattern"],) = panel.plot(azimuth, pattern_dbi, **charts.style(0, marker=False))
        for angle in users_deg[1:]:
            handles["Other users"] = panel.axvline(angle, color="0.45", linestyle=":", linewidth=1)
        (handles["Target user"],) = panel.plot(target_deg, target_dbi, "o", color=charts.COLOURS[1])
        panel.set(xlim=(0, 180), ylim=(-30, 30), xticks=range(0, 181, 30))
        y_label = "Directivity (dBi)" if panel is axes[0] else ""
        charts.label(panel, "Azimuth (degrees)", y_label, name)
    charts.legend(figure, handles, loc="outside lower center", ncols=3)
    return Result(figure, data, claims)


def directivity_over_frequency() -> Result:
    """Directivity over frequency and azimuth, with end-fire weights designed at the carrier or at each frequency."""
    array = Array(20, 0.25, carrier_hz=_CARRIER_HZ)
    frequencies = np.linspace(9e9, 10e9, 101)
    azimuth = np.linspace(0, 40, 81)
    designs = {
        "10 GHz weights": [array.excitation()] * len(frequencies),
        "Wideband weights": [array.excitation(frequency_hz=frequency) for frequency in frequencies],
    }
    maps = {}  # (frequencies, azimuths)
    for name, drives in designs.items():
        patterns = [
            array.performance(drive, azimuth, frequency_hz=frequency).directivity
            for drive, frequency in zip(drives, frequencies, strict=True)
        ]
        maps[name] = np.array(patterns)
    end_fire = {name: values[:, 0] for name, values in maps.items()}

    figure, axes = charts.panels(3, size=(3.6, 3.2))
    *map_panels, end_fire_panel = axes
    top = max(values.max() for values in maps.values())
    for panel, (name, values) in zip(map_panels, maps.items(), strict=True):
        mesh = panel.pcolormesh(frequencies / 1e9, azimuth, values.T, vmin=0, vmax=top, rasterized=True)
        charts.label(panel, "Frequency (GHz)", "Azimuth (degrees)", name)
    figure.colorbar(mesh, ax=map_panels[-1], label="Directivity")
    charts.lines(end_fire_panel, frequencies / 1e9, end_fire, marker=False)
    charts.label(end_fire_panel, "Frequency (GHz)", "Directivity", "End-fire")

    frequency_grid, azimuth_grid = np.meshgrid(frequencies, azimuth, indexing="ij")
    grids = {"frequency_hz": frequency_grid, "azimuth_deg": azimuth_grid} | maps
    data = {name: grid.ravel() for name, grid in grids.items()}
    claims = {
        f"{name}: end-fire at 9 and 10 GHz": f"{values[0]:.1f}, {values[-1]:.1f}" for name, values in end_fire.items()
    }
    return Result(figure, data, claims)


def half_power_bandwidth(size: int) -> float:
    """The fraction of the carrier by which the frequency can fall before end-fire directivity is halved.

    The array has ``size`` elements a quarter wavelength apart, and keeps the weights that are best at the carrier.
    """
    array = Array(size, 0.25, carrier_hz=_CARRIER_HZ)
    drive = array.excitation()
    half = array.max_gain() / 2

    def excess(offset: float) -> float:
        frequency = _CARRIER_HZ * (1 - offset)
        directivity = array.performance(drive, frequency_hz=frequency).directivity
        return float(directivity - half)

    # The bandwidth is a few times 1 / size², so steps of that size bracket the first crossing
    offsets = np.arange(1, 15) / size**2
    beyond = next(offset for offset in offsets if excess(offset) < 0)
    within = beyond - 1 / size**2
    return float(brentq(excess, within, beyond, xtol=1e-7))


def bandwidth_law() -> Result:
    """The half-power bandwidth against the number of elements M, beside the paper's law."""
    sizes = np.arange(4, 21, 2)
    measured: FloatArray = np.array([half_power_bandwidth(int(size)) for size in sizes])
    series = {"Measured": measured, "The paper: π / (2M²)": np.pi / 2 / sizes**2}
    figure = line_chart(sizes, series, "Elements M", "Half-power offset over the carrier")
    ticks = [4, 6, 8, 12, 16, 20]
    figure.axes[0].set(xscale="log", yscale="log", xticks=ticks, xticklabels=ticks)
    figure.axes[0].set_xticks([], minor=True)
    exponent, _ = np.polyfit(np.log(sizes), np.log(measured), 1)
    constant = measured * sizes**2
    claims = {
        "exponent of M": f"{exponent:.2f}",
        "constant, M = 4 to 20": f"{constant.min():.1f} to {constant.max():.1f}",
    }
    return Result(figure, {"elements": sizes} | series, claims)
