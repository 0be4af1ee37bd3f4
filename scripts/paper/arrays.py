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
    """One user with four unit paths within 20° of end-fire, summed with 1/P as in the paper."""
    sizes = np.arange(2, 21, 2)
    paths = {
        "azimuth_deg": np.random.default_rng(0).uniform(0, 20, (DRAWS, 1, 4)),
        "gain": np.full((DRAWS, 1, 4), 0.25),
    }
    series: dict[str, Any] = {"SP": [], "MRT": []}
    for size in sizes:
        env = make_vector("precoding", DRAWS, "paper", elements=size, users=1, snr_db=0)
        for name, gains in series.items():
            action, _ = baselines.make(name.lower(), env).predict(env.reset(seed=0, options={"paths": paths})[0])
            gains.append(env.step(action)[4]["sinr"].mean())
    figure = line_chart(sizes, series | {"M": sizes}, "Elements M", "Power gain")
    figure.axes[0].set_xticks(sizes)
    claims = {f"{name} gain at M = 20": f"{gains[-1]:.1f}" for name, gains in series.items()}
    return Result(figure, {"elements": sizes} | series, claims)


def nulling_patterns() -> Result:
    users_deg = np.array([3.0, 18, 30, 79, 156, 119])
    azimuth = np.linspace(0, 180, 1801)
    env = make_vector("precoding", 1, "paper", users=6)
    observation, _ = env.reset(seed=0, options={"paths": {"azimuth_deg": users_deg[:, None], "gain": np.ones((6, 1))}})
    figure, axes = charts.panels(2, sharey=True)
    data = {"azimuth_deg": azimuth}
    claims = {}
    for panel, name in zip(axes, ("ZF", "INSP"), strict=True):
        drive = env.port_drives(baselines.make(name.lower(), env).predict(observation)[0])[0, 0, 0]
        gain = env.scenario.array().performance(drive, azimuth).directivity
        data[f"{name} directivity_dbi"] = gain_db = 10 * np.log10(np.maximum(gain, 1e-30))
        handles = {"Pattern": panel.plot(azimuth, gain_db, **charts.style(0, marker=False))[0]}
        for angle in users_deg[1:]:
            handles["Other users"] = panel.axvline(angle, color="0.45", linestyle=":", linewidth=1)
        target = np.interp(users_deg[0], azimuth, gain_db)
        (handles["Target user"],) = panel.plot(users_deg[0], target, "o", color=charts.COLOURS[1])
        panel.set(xlim=(0, 180), ylim=(-30, 30), xticks=range(0, 181, 30))
        charts.label(panel, "Azimuth (degrees)", "Directivity (dBi)" * (name == "ZF"), name)
        claims[f"{name} towards the target"] = f"{target:.1f} dBi"
    charts.legend(figure, handles, loc="outside lower center", ncols=3)
    return Result(figure, data, claims)


def directivity_over_frequency() -> Result:
    array = Array(20, 0.25, carrier_hz=_CARRIER_HZ)
    frequencies = np.linspace(9e9, 10e9, 101)
    azimuth = np.linspace(0, 40, 81)
    designs = {"10 GHz weights": [array.excitation()] * len(frequencies)}
    designs["Wideband weights"] = [array.excitation(frequency_hz=f) for f in frequencies]
    maps = {
        name: np.array(
            [
                array.performance(a, azimuth, frequency_hz=f).directivity
                for a, f in zip(drives, frequencies, strict=True)
            ]
        )
        for name, drives in designs.items()
    }
    figure, axes = charts.panels(3, size=(3.6, 3.2))
    top = max(values.max() for values in maps.values())
    for panel, (name, values) in zip(axes, maps.items(), strict=False):
        mesh = panel.pcolormesh(frequencies / 1e9, azimuth, values.T, vmin=0, vmax=top, rasterized=True)
        charts.label(panel, "Frequency (GHz)", "Azimuth (degrees)", name)
    figure.colorbar(mesh, ax=axes[1], label="Directivity")
    charts.lines(axes[2], frequencies / 1e9, {name: values[:, 0] for name, values in maps.items()}, marker=False)
    charts.label(axes[2], "Frequency (GHz)", "Directivity", "End-fire")
    grid = np.meshgrid(frequencies, azimuth, indexing="ij")
    data = {"frequency_hz": grid[0].ravel(), "azimuth_deg": grid[1].ravel()} | {k: v.ravel() for k, v in maps.items()}
    claims = {f"{name}: end-fire at 9 and 10 GHz": f"{v[0, 0]:.1f}, {v[-1, 0]:.1f}" for name, v in maps.items()}
    return Result(figure, data, claims)


def half_power_bandwidth(size: int) -> float:
    """(f_c - f_l) / f_c, where the carrier's end-fire weights have lost half their directivity at f_l."""
    array = Array(size, 0.25, carrier_hz=_CARRIER_HZ)
    drive = array.excitation()
    half = array.max_gain() / 2

    def excess(offset: float) -> float:
        return float(array.performance(drive, frequency_hz=_CARRIER_HZ * (1 - offset)).directivity - half)

    beyond = next(offset for offset in np.arange(1, 15) / size**2 if excess(offset) < 0)
    return float(brentq(excess, beyond - 1 / size**2, beyond, xtol=1e-7))


def bandwidth_law() -> Result:
    sizes = np.arange(4, 21, 2)
    measured: FloatArray = np.array([half_power_bandwidth(int(size)) for size in sizes])
    constant = measured * sizes**2
    series = {"Measured": measured, "The paper: π / (2M²)": np.pi / 2 / sizes**2}
    figure = line_chart(sizes, series, "Elements M", "Half-power offset over the carrier")
    figure.axes[0].set(xscale="log", yscale="log", xticks=[4, 6, 8, 12, 16, 20], xticklabels=[4, 6, 8, 12, 16, 20])
    figure.axes[0].set_xticks([], minor=True)
    claims = {
        "exponent of M": f"{np.polyfit(np.log(sizes), np.log(measured), 1)[0]:.2f}",
        "constant, M = 4 to 20": f"{constant.min():.1f} to {constant.max():.1f}",
    }
    return Result(figure, {"elements": sizes} | series, claims)
