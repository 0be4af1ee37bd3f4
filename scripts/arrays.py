"""``sdenv array``: a description of a scenario's antenna, to check that its fields and files were read as meant."""

import warnings
from pathlib import Path

import numpy as np

from sdenv import limits
from sdenv.aliases import ComplexArray, FloatArray
from sdenv.antenna import datasheet
from sdenv.antenna.designs import open_design
from sdenv.antenna.interface import Antenna, Design, horizon_response
from sdenv.antenna.models.layouts import distances
from sdenv.antenna.networks.matching import Matched
from sdenv.antenna.networks.waves import renormalised
from sdenv.config.array import ArraySettings
from sdenv.config.groups import HardwareSettings, part
from sdenv.config.scenario import Scenario
from sdenv.config.sources import input_files
from sdenv.files import touchstone
from sdenv.files.arrays import touchstone_path
from sdenv.files.outputs import check_replaceable
from sdenv.files.storage import write_atomic
from sdenv.phy.arithmetic import power
from sdenv.scripts import console
from sdenv.simulator import Downlink

_PICTURES = (".png", ".pdf", ".svg")
_BAND_POINTS = 5
_PORT_ERRORS = ((0.1, 1.0), (0.5, 3.0), (1.0, 6.0))  # in dB and degrees


def show_array(scenario: Scenario, plot: Path | None, network: Path | None = None) -> None:
    """Print the antenna's figures. Draw it in ``plot``, and write its matching ``network``, if those are given."""
    if plot is not None and plot.suffix.lower() not in _PICTURES:
        raise limits.unknown("--plot type", plot.suffix, _PICTURES)
    if network is not None:
        _check_network(scenario, network)
    for path in filter(None, (plot, network)):
        check_replaceable(path, input_files(scenario.to_dict()))
    design = Downlink(scenario, 1).design
    antenna = design.at(np.array([scenario.carrier_hz]))
    if plot is not None:
        save_picture(design, plot)
    if network is not None:
        _save_network(scenario, design, network)
    print(f"{scenario.elements} ports at {scenario.carrier_hz / 1e9:g} GHz, with {scenario.matching} matching.")
    _print_geometry(scenario, design)
    bare = _bare_design(scenario)
    _print_ports(scenario, bare)
    _print_match(scenario, bare, design)
    if scenario.has_paths:
        _print_gains(antenna)
        _print_best_drive(scenario, design)
    reference = "accepted" if scenario.matching == "ideal" else "available"
    efficiencies = ", ".join(f"{efficiency:.3g}" for efficiency in antenna.modes.efficiency[0])
    print(f"Each mode's radiated over {reference} power: {efficiencies}")
    for line in design.conventions:
        print(f"Taken: {line}")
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


def _check_network(scenario: Scenario, path: Path) -> None:
    if scenario.matching == "ideal":
        raise ValueError(
            "ideal matching is another network for every drive, so there is none to write; "
            "add --set matching=decoupling or --set matching=per-port"
        )
    suffix = f".s{2 * scenario.elements}p"
    if path.suffix.lower() != suffix:
        raise ValueError(f"--network: {path} must end in {suffix}, for {scenario.elements} ports on either side")


def _save_network(scenario: Scenario, design: Design, path: Path) -> None:
    """On the frequencies of the array's own Touchstone file, so that the two can be joined as they are."""
    assert isinstance(design, Matched)
    sweep = _sweep(scenario)
    frequencies = np.union1d(_band(scenario), [scenario.carrier_hz]) if sweep is None else sweep.frequencies_hz
    size = scenario.elements
    comment = (
        f" A lossless {scenario.matching} matching network from sdenv, for {scenario.carrier_hz / 1e9:g} GHz.\n"
        f" Ports 1 to {size} face the amplifiers, and {size + 1} to {2 * size} the antenna's ports, in their order."
    )
    scattering = np.tile(design.network.scattering(), (len(frequencies), 1, 1))
    write_atomic(path, touchstone.format_touchstone(frequencies, scattering, comment))


def _sweep(scenario: Scenario) -> touchstone.Sweep | None:
    """The scenario's Touchstone file, whichever field names it."""
    name = scenario.touchstone
    if isinstance(scenario.coupling, str) and touchstone.SUFFIX.fullmatch(Path(scenario.coupling).suffix):
        name = scenario.coupling
    with warnings.catch_warnings(action="ignore"):  # the design has given them
        return None if name is None else touchstone.read_touchstone(touchstone_path(name), scenario.elements, False)


def _bare_design(scenario: Scenario) -> Design:
    """The antenna as its solver shows it: neither matched nor turned."""
    settings = part(scenario, ArraySettings, matching="ideal", facing="+x", downtilt_deg=0.0)
    with warnings.catch_warnings(action="ignore"):
        return open_design(settings, scenario.carrier_hz, has_paths=scenario.has_paths)


def _with_scattering(scenario: Scenario, bare: Design, frequencies_hz: FloatArray) -> Antenna:
    """The bare antenna, with S if anything gives it. Induced EMF does so only as a circuit."""
    return (bare.circuit if scenario.coupling == "induced-emf" else bare.at)(frequencies_hz)


def _port_ohm(scenario: Scenario) -> ComplexArray:
    sweep = _sweep(scenario)
    if sweep is None:
        return np.full(scenario.elements, touchstone.PORT_OHM + 0j)
    return sweep.port_ohm_at(scenario.carrier_hz)


def _band(scenario: Scenario) -> FloatArray:
    """A few frequencies from the lowest subcarrier to the highest."""
    return np.unique(np.linspace(scenario.frequencies_hz[0], scenario.frequencies_hz[-1], _BAND_POINTS))


def _decibels(ratio: float, digits: int = 2) -> str:
    """A power ratio. What is only rounding shows as a bound."""
    return f"{10 * np.log10(ratio):.{digits}f}" if ratio > 1e-10 else "< -100"


def _print_geometry(scenario: Scenario, design: Design) -> None:
    if scenario.patterns and scenario.facing != "+x":
        print(f"Its {scenario.facing} axis is turned to +x.")
    if scenario.has_paths and scenario.downtilt_deg:
        print(f"It is tilted down by {scenario.downtilt_deg:g}°.")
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


def _print_ports(scenario: Scenario, bare: Design) -> None:
    antenna = _with_scattering(scenario, bare, np.array([scenario.carrier_hz]))
    port_ohm = _port_ohm(scenario)
    ports = datasheet.port_figures(antenna, port_ohm)
    ohms = dict.fromkeys(f"{ohm if ohm.imag else ohm.real:.4g}" for ohm in port_ohm)
    print(f"Each port alone, counted from 1, with {', '.join(ohms)} Ω on all, in the array's own coordinates:")
    columns = {"port": [str(port + 1) for port in range(scenario.elements)]}
    if scenario.has_paths:
        columns["realised dBi"] = [_decibels(gain) for gain in ports.peaks.gain]
        columns["at θ"] = [f"{angle:g}°" for angle in ports.peaks.zenith_deg]
        columns["at φ"] = [f"{angle:g}°" for angle in ports.peaks.azimuth_deg]
    columns["radiation eff."] = [f"{share:.1%}" for share in ports.radiation_efficiency]
    columns["total eff."] = [f"{share:.1%}" for share in ports.total_efficiency]
    if antenna.scattering is not None:
        at_own_impedance = renormalised(antenna.scattering[0], port_ohm)
        columns["Snn dB"] = [_decibels(share, 1) for share in power(np.diag(at_own_impedance))]
    console.print_table(list(columns), zip(*columns.values(), strict=True))


def _print_match(scenario: Scenario, bare: Design, design: Design) -> None:
    """The worst match and isolation at the carrier and over the band, at the ports and before any network."""
    frequencies = np.r_[scenario.carrier_hz, _band(scenario)]
    at_ports = _with_scattering(scenario, bare, frequencies).scattering
    if at_ports is None:
        print("Nothing gives its S-parameters, so match and isolation are unknown.")
        return
    port_ohm = _port_ohm(scenario)
    places = {"ports": np.array([renormalised(matrix, port_ohm) for matrix in at_ports])}
    if isinstance(design, Matched) and scenario.matching != "none":
        places["amplifiers"] = design.reflection(frequencies)
    rows = []
    for place, scattering in places.items():
        for span, matrices in (("carrier", scattering[:1]), ("band", scattering)):
            worst = datasheet.worst_entries(matrices)
            cells = [f"{_decibels(share, 1)} (S{row + 1},{column + 1})" for share, row, column in worst]
            rows.append([f"{place}, {span}", *cells])
    console.print_table(["at the", "worst match, dB", "worst isolation, dB"][: len(rows[0])], rows)


def _print_best_drive(scenario: Scenario, design: Design) -> None:
    """The highest gain in any direction, and what frequency and port errors leave of it."""
    best = datasheet.BestDrive(design, scenario.carrier_hz)
    print(
        f"The best gain is {_decibels(best.gain)} dBi, in {best.polarisation} at zenith {best.zenith_deg:g}° and "
        f"azimuth {best.azimuth_deg:g}°. Towards there:"
    )
    rows = []
    for hertz in _band(scenario):
        rows.append([f"{hertz / 1e9:.6g}", *map(_decibels, best.at(hertz))])
    console.print_table(["GHz", "best gain, dBi", "the carrier's drive, dBi"], rows)
    own = scenario.amplitude_error_db, scenario.phase_error_deg
    rows = []
    for amplitude_db, phase_deg in sorted({*_PORT_ERRORS, own} - {(0, 0)}):
        errors = HardwareSettings(amplitude_error_db=amplitude_db, phase_error_deg=phase_deg)
        mean_gain, floor = best.with_errors(errors.port_spread)
        rows.append([f"{amplitude_db:g} dB, {phase_deg:g}°", _decibels(mean_gain), _decibels(floor, 1)])
    console.print_table(["port errors", "mean gain, dBi", "error power there, dB"], rows)


def _print_gains(antenna: Antenna) -> None:
    azimuth = np.arange(0.0, 360, 30)
    angles = [f"{angle:g}°" for angle in azimuth]
    rows = []
    for polarisation, gains in _best_gains(antenna, azimuth).items():
        cells = [f"{10 * np.log10(gain):.1f}" if gain > 1e-10 else "-" for gain in gains]
        rows.append([f"{polarisation} (dBi)", *cells])
    console.print_table(["best gain at azimuth", *angles], rows)


def _best_gains(antenna: Antenna, azimuth_deg: FloatArray) -> dict[str, FloatArray]:
    """The highest gain (linear) that any excitation reaches at each azimuth on the horizon, by polarisation."""
    response = horizon_response(antenna, azimuth_deg)[:, 0]
    gains = power(response).sum(axis=-1)
    polarisations = ("theta", "phi") if antenna.has_phi else ("theta",)
    return dict(zip(polarisations, gains, strict=False))
