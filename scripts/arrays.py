"""``sdenv array``: a description of a scenario's antenna, to check that its fields and files were read as meant."""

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
    """Print the antenna's geometry, gains and efficiencies at the carrier, and draw them in ``plot`` if it is given."""
    if plot is not None and plot.suffix.lower() not in _PICTURES:
        raise limits.unknown("--plot type", plot.suffix, _PICTURES)
    design = Downlink(scenario, 1).design
    antenna = design.at(np.array([scenario.carrier_hz]))
    if plot is not None:
        save_picture(design, plot)
    print(f"{scenario.elements} ports at {scenario.carrier_hz / 1e9:g} GHz, with {scenario.matching} matching.")
    _print_geometry(scenario, design)
    _print_gains(antenna)
    reference = "accepted" if scenario.matching == "ideal" else "available"
    efficiencies = ", ".join(f"{efficiency:.3g}" for efficiency in antenna.modes.efficiency[0])
    print(f"Each mode's radiated over {reference} power: {efficiencies}")
    for line in design.checks:
        print(f"Checked: {line}")


def save_picture(design: Design, path: Path, region: float | None = None) -> None:
    """Draw the array at its carrier. ``region`` is the side, in wavelengths, of a square to draw around the origin."""
    from sdenv.plots import array, charts

    antenna = design.at(np.array([design.geometry.carrier_hz]))
    azimuth = np.linspace(0, 360, 361)
    gains = _best_gains(antenna, azimuth)
    efficiency = antenna.modes.efficiency[0]
    figure = array.array_figure(design.geometry.positions, azimuth, gains, efficiency, region)
    kind = path.suffix.removeprefix(".").lower()
    write_atomic(path, charts.encode(figure, kind))


def _print_geometry(scenario: Scenario, design: Design) -> None:
    positions = design.geometry.positions
    if positions is None:
        source = "patterns" if scenario.has_paths else "ports alone"
        print(f"It is given by its {source}, with no geometry.")
        return
    # The two shortest distances from an element are to itself and, unless it is alone, to its nearest neighbour
    two_shortest = np.sort(distances(positions), axis=-1)[:, :2]
    nearest = two_shortest.max(axis=-1).min()
    print(f"Its {scenario.element} elements are at least {nearest:.3g} wavelength apart; loss {design.loss:.3g}.")
    rows = []
    for index, position in enumerate(positions):
        rounded = position.round(9) + 0  # adding 0 turns -0 into 0
        rows.append([index, *(f"{coordinate:.4g}" for coordinate in rounded)])
    console.print_table(["element", "x", "y", "z"], rows)


def _print_gains(antenna: Antenna) -> None:
    azimuth = np.arange(0.0, 360, 30)
    angles = [f"{angle:g}°" for angle in azimuth]
    rows = []
    for polarisation, gains in _best_gains(antenna, azimuth).items():
        cells = [f"{10 * np.log10(gain):.1f}" if gain > 0 else "-" for gain in gains]
        rows.append([f"{polarisation} (dBi)", *cells])
    console.print_table(["best gain at azimuth", *angles], rows)


def _best_gains(antenna: Antenna, azimuth_deg: FloatArray) -> dict[str, FloatArray]:
    """The highest gain (linear) that any excitation reaches at each azimuth on the horizon, by polarisation."""
    response = horizon_response(antenna, azimuth_deg)[:, 0]
    gains = power(response).sum(axis=-1)
    polarisations = ("theta", "phi") if antenna.has_phi else ("theta",)
    return dict(zip(polarisations, gains, strict=False))
