"""``sdenv array``: what was understood of a scenario's antenna."""

from pathlib import Path

import numpy as np

from sdenv import limits
from sdenv.aliases import FloatArray
from sdenv.antenna.interface import Antenna, Design, horizon_response
from sdenv.antenna.models.layouts import distances
from sdenv.config.scenario import Scenario
from sdenv.files.storage import write_atomic
from sdenv.phy.arithmetic import power
from sdenv.scripts import console
from sdenv.simulator import Downlink

_PICTURES = (".png", ".pdf", ".svg")


def show_array(scenario: Scenario, plot: Path | None) -> None:
    if plot is not None and plot.suffix.lower() not in _PICTURES:
        raise limits.unknown("--plot type", plot.suffix, _PICTURES)
    design = Downlink(scenario, 1).design
    antenna = design.at(np.array([scenario.carrier_hz]))
    positions = design.geometry.positions
    if plot is not None:
        save_picture(design, plot)
    print(f"{scenario.elements} ports at {scenario.carrier_hz / 1e9:g} GHz, with {scenario.matching} matching.")
    if positions is None:
        print(f"It is given by its {'patterns' if scenario.has_paths else 'ports alone'}, with no geometry.")
    else:
        nearest = np.sort(distances(positions), -1)[:, :2].max(-1).min()
        print(f"Its {scenario.element} elements are at least {nearest:.3g} wavelength apart; loss {design.loss:.3g}.")
        console.print_table(
            ["element", "x", "y", "z"], ([n, *(f"{x:.4g}" for x in p.round(9) + 0)] for n, p in enumerate(positions))
        )
    azimuth = np.arange(0.0, 360, 30)
    rows = [
        [f"{name} (dBi)", *(f"{10 * np.log10(gain):.1f}" if gain > 0 else "-" for gain in gains)]
        for name, gains in _best_gains(antenna, azimuth).items()
    ]
    console.print_table(["best gain at azimuth", *(f"{angle:g}°" for angle in azimuth)], rows)
    over = "accepted" if scenario.matching == "ideal" else "available"
    print(f"Each mode's radiated over {over} power:", ", ".join(f"{e:.3g}" for e in antenna.modes.efficiency[0]))
    for line in design.checks:
        print(f"Checked: {line}")


def save_picture(design: Design, path: Path, region: float | None = None) -> None:
    from sdenv.plots import array, charts

    antenna = design.at(np.array([design.geometry.carrier_hz]))
    azimuth = np.linspace(0, 360, 361)
    gains = _best_gains(antenna, azimuth)
    efficiency = antenna.modes.efficiency[0]
    figure = array.array_figure(design.geometry.positions, azimuth, gains, efficiency, region)
    write_atomic(path, charts.encode(figure, path.suffix[1:].lower()))


def _best_gains(antenna: Antenna, azimuth_deg: FloatArray) -> dict[str, FloatArray]:
    gains = power(horizon_response(antenna, azimuth_deg)[:, 0]).sum(-1)
    return dict(zip(("theta", "phi")[: 1 + antenna.has_phi], gains, strict=False))
