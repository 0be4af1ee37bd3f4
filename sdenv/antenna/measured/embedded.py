"""Arrays as they were measured: embedded patterns and S-parameters, with no geometry and no fit."""

from typing import NamedTuple

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray, Tensor
from sdenv.antenna.interface import Antenna, Design
from sdenv.antenna.measured import balance, feeds
from sdenv.antenna.measured.fitting import Geometry
from sdenv.antenna.measured.phase_reference import aligned
from sdenv.antenna.measured.reading import load_patterns
from sdenv.antenna.measured.response import MeasuredArray
from sdenv.antenna.measured.sources import check_in_band, covered_band, measured_ports
from sdenv.antenna.measured.sphere import FarField, far_field, overlap
from sdenv.antenna.models.elements import LIGHT_SPEED
from sdenv.antenna.networks.ports import assumed_loss, guessed_split, made_passive, modes_of_forms
from sdenv.config.array import ArraySettings
from sdenv.files import arrays
from sdenv.files.doubts import doubt
from sdenv.files.patterns.far_fields import Patterns
from sdenv.files.touchstone import PORT_OHM, Sweep, read_touchstone

_UNDERSAMPLED = 0.01  # the share of a pattern's power in its highest harmonics above which it is in doubt
_CURRENT_PER_WAVE = 4.0  # |w|² over |a|² of a dense array's weak modes, which meet little but the 50 Ω source
_TURN_REMOVED = (
    "a phase that turns with frequency for all ports alike comes from a reference distance (CST's is 1 m) or a far "
    "origin, and is not interpolated"
)


class _FrequencyPoint(NamedTuple):
    """The array on one of the patterns' frequencies. Matrices are (M, M), in the port drives."""

    field: FarField
    to_weights: ComplexArray  # of the field's patterns
    currents: ComplexArray
    radiated: ComplexArray
    lost: ComplexArray


class Measured(Design):
    """The design of a `MeasuredArray`, from a file of patterns and optionally a Touchstone file.

    ``assumptions`` collects what a user should be warned of. ``axes`` (3, 3) are those of the patterns' grid, in the
    solver's model; the antennas that it makes are in the grid's coordinates.
    """

    def __init__(self, settings: ArraySettings, carrier_hz: float) -> None:
        self._settings = settings
        self._path = arrays.patterns_path(str(settings.patterns))
        self.geometry = Geometry(settings.elements, carrier_hz)
        self._assumed_loss = assumed_loss(settings, carrier_hz)
        self._sweep = None
        if settings.touchstone is not None:
            self._sweep = read_touchstone(arrays.touchstone_path(settings.touchstone), settings.elements, linear=False)
        sets, known = load_patterns(self._path, settings, carrier_hz, self._sweep is not None)
        self._sweep = self._sweep or self._own_sweep(sets, known)
        usable = np.ones(len(known), bool)
        if self._sweep is not None:
            lowest, highest = covered_band(self._sweep.frequencies_hz)
            usable = (known >= lowest) & (known <= highest)
            if not usable.any():
                raise ValueError(
                    f"{self._path}: frequency out of range: none of its frequencies is in {self._sweep.path}"
                )
        self._sets = [one for one, used in zip(sets, usable, strict=True) if used]
        self._frequencies_hz = known[usable]
        self._points: dict[int, _FrequencyPoint] = {}
        self._antennas: dict[tuple[float, ...], Antenna] = {}
        self.checks: list[str] = []
        self.assumptions: list[str] = []
        nearest = int(np.abs(self._frequencies_hz - carrier_hz).argmin())
        self.axes = np.eye(3) if sets[0].axes is None else sets[0].axes
        self.conventions: list[str] = list(self._sets[nearest].notes)
        if self._sweep is not None and len(self._sweep.frequencies_hz) == 1:
            self.conventions.append("its S-parameters are given on one frequency, and hold over the whole band")
        self._feed: str | None = None  # its words; it is chosen on the frequency nearest the carrier, and then kept
        check_in_band(self._path, self._frequencies_hz, np.array([carrier_hz]))
        self._point(nearest)
        at_carrier = self.at(np.array([carrier_hz]))
        self.loss = float(at_carrier.modes.loss[0])

    def at(self, frequencies_hz: FloatArray) -> Antenna:
        key = tuple(frequencies_hz)
        if key not in self._antennas:
            antenna = self._build(frequencies_hz)
            most_recent = list(self._antennas.items())[-3:]
            self._antennas = dict([*most_recent, (key, antenna)])
        return self._antennas[key]

    def circuit(self, frequencies_hz: FloatArray) -> Antenna:
        return made_passive(self.at(frequencies_hz), self._settings.matching)

    def _build(self, frequencies_hz: FloatArray) -> Antenna:
        """The antenna on any frequencies within the files' band.

        What is interpolated is the pattern per port current, which is smooth, since S holds the resonances.
        """
        check_in_band(self._path, self._frequencies_hz, frequencies_hz)
        cubic = _lagrange_weights(self._frequencies_hz, frequencies_hz, 4)
        linear = _lagrange_weights(self._frequencies_hz, frequencies_hz, 2)  # never negative, so powers stay positive
        used = np.flatnonzero(cubic.any(0))
        points = [self._point(int(index)) for index in used]
        scattering, currents = self._ports(frequencies_hz)
        # (K, points, M, M): from a drive on each frequency to the drive that makes the same currents at each point
        point_currents = np.array([point.currents for point in points])
        same_currents = np.linalg.solve(point_currents, currents[:, None])
        if len(self._frequencies_hz) == 1 and scattering is not None:
            # The same current radiates more as the frequency rises, and only S tells by how much
            point_scattering = self._ports(self._frequencies_hz)[0]
            point_form = balance.accepted_by(np.asarray(point_scattering)[0])
            accepted_at_point = np.einsum("kfji,jl,kfli->k", same_currents.conj(), point_form, same_currents).real
            accepted = self.geometry.size - np.linalg.norm(scattering, axis=(1, 2)) ** 2
            correction = np.sqrt(accepted / accepted_at_point)
            same_currents = same_currents * correction[:, None, None, None]

        def interpolated(forms: list[ComplexArray]) -> ComplexArray:
            in_drives = same_currents.conj().mT @ np.array(forms) @ same_currents
            return np.sum(linear[:, used, None, None] * in_drives, 1)

        to_weights = np.array([point.to_weights for point in points])
        per_current = to_weights @ np.linalg.inv(point_currents)
        fields, phasors, centre_m, changed = aligned(
            [point.field for point in points], per_current, self._frequencies_hz[used]
        )
        if changed and _TURN_REMOVED not in self.conventions:
            self.conventions.append(_TURN_REMOVED)
        mix: Tensor = (cubic[:, used] * phasors)[..., None, None] * (to_weights @ same_currents)
        mix = mix.reshape(len(currents), -1, self.geometry.size)
        if all(field.whole_sphere for field in fields):
            radiated = mix.conj().mT @ overlap(fields) @ mix
        else:
            radiated = interpolated([point.radiated for point in points])
        lost = interpolated([point.lost for point in points])
        modes, coupling = modes_of_forms(radiated, lost, currents)
        centres = np.outer(2 * np.pi * frequencies_hz / LIGHT_SPEED, centre_m)
        return MeasuredArray(modes, coupling, scattering, fields, mix, centres)

    def _own_sweep(self, sets: list[Patterns], frequencies_hz: FloatArray) -> Sweep | None:
        """The S-parameters that a file of patterns holds itself, if any."""
        if sets[0].scattering is None:
            return None
        scattering = np.array([one.scattering for one in sets])
        return Sweep(frequencies_hz, scattering, np.full(scattering.shape[:2], PORT_OHM + 0j), self._path)

    def _ports(self, frequencies_hz: FloatArray) -> tuple[ComplexArray | None, ComplexArray]:
        """As `measured_ports`. Where no file gives S, it is None and the ports are taken as matched."""
        if self._sweep is None:
            return None, np.tile(np.eye(self.geometry.size, dtype=complex), (len(frequencies_hz), 1, 1))
        return measured_ports(self._sweep, frequencies_hz)

    def _point(self, index: int) -> _FrequencyPoint:
        """The array on the patterns' frequency with this ``index``, which is checked when it is first needed."""
        if index not in self._points:
            hertz = self._frequencies_hz[index]
            field = far_field(self._path, self._sets[index], hertz)
            scattering, currents = self._ports(np.array([hertz]))
            components = "θ and φ" if field.has_both_components else "θ alone"
            self.checks.append(f"{hertz / 1e9:g} GHz: the patterns cover {field.extent}, in {components}")
            if field.aliasing > _UNDERSAMPLED:
                self._doubt(
                    "its directions are too far apart, or too noisy, to interpolate between; export a finer grid"
                )
            at_ports = None if scattering is None else scattering[0]
            field_overlap = overlap([field]) if field.whole_sphere else None
            to_weights = self._undo_feed(self._sets[index], hertz, at_ports, field_overlap)
            radiated = None if field_overlap is None else to_weights.conj().T @ field_overlap @ to_weights
            forms = self._power_forms(field, radiated, at_ports)
            self._points[index] = _FrequencyPoint(field, to_weights, currents[0], *forms)
        return self._points[index]

    def _undo_feed(
        self, patterns: Patterns, hertz: float, scattering: ComplexArray | None, field_overlap: ComplexArray | None
    ) -> ComplexArray:
        """The matrix (M, M) from a port drive to the weights of the ``patterns``, however those were fed."""
        if scattering is None or self._sweep is None or patterns.scattering is not None:
            return np.eye(self.geometry.size, dtype=complex)
        possible = feeds.possible_feeds(patterns, scattering, self._sweep.port_ohm_at(hertz))
        if self._feed is None and possible:
            self._feed, certain = feeds.choose(possible, patterns, scattering, field_overlap)
            self.conventions.append(f"its patterns are for {self._feed}")
            if not certain:
                self._doubt(f"only the whole sphere shows whether it is for {self._feed}; export all of it")
        if self._feed not in possible:
            raise ValueError(f"{self._sweep.path}: one of its ports accepts no power at {hertz / 1e9:g} GHz")
        return possible[self._feed].to_weights(patterns)

    def _power_forms(
        self, field: FarField, radiated: ComplexArray | None, scattering: ComplexArray | None
    ) -> tuple[Tensor, Tensor]:
        """The forms (M, M) of radiated power and of ohmic loss. What the files do not tell is assumed."""
        identity = np.eye(self.geometry.size, dtype=complex)
        guess = self._assumed_loss
        if radiated is not None and scattering is not None:
            return self._power_balance(radiated, scattering, field.has_both_components)
        if scattering is not None:
            self._assume(
                f"it covers only {field.extent}, so the files cannot be checked against each other, and "
                f"efficiencies assume a loss of {guess:.3g}"
            )
            return guessed_split(scattering, guess)
        if radiated is not None:
            most = np.linalg.eigvalsh(radiated)[-1]
            if most > 1.1:
                self._doubt(
                    f"some drives radiate {most:.3g} times the incident power; if they are in volts, set stimulus_w"
                )
            self._assume(
                f"patterns hold no ohmic loss, so {guess:.3g} is assumed, which can cost a dense array "
                "several dB; give touchstone too"
            )
            return radiated, _CURRENT_PER_WAVE * guess * identity
        if self._settings.matching != "none":
            raise ValueError(
                f"{self._path}: it covers only {field.extent}, so nothing says what power a drive takes; give "
                "touchstone too, or set matching='none' to count incident power"
            )
        self._assume("without touchstone or the whole sphere, efficiencies are unknown, and SP and INSP mean nothing")
        return identity / (1 + guess), identity * guess / (1 + guess)

    def _power_balance(
        self, radiated: ComplexArray, scattering: ComplexArray, both_polarisations: bool
    ) -> tuple[ComplexArray, ComplexArray]:
        """The forms of radiated power and of ohmic loss, which is what the ports accept and do not radiate."""
        assert self._sweep is not None
        ohm = feeds.better_impedance(radiated, scattering)
        other_ports = ohm and f"they fit if the patterns are for ports of about {ohm:.0f} Ω; export S for those"
        if balance.creates_power(radiated, scattering):
            cause = other_ports or balance.likely_cause(radiated, scattering, both_polarisations)
            raise ValueError(f"{self._path} radiates more power than {self._sweep.path} accepts: {cause}")
        if other_ports:
            self._doubt(f"it does not fit {self._sweep.path} well: {other_ports}")
        elif balance.seems_too_lossy(radiated, scattering):
            cause = balance.likely_cause(radiated, scattering, both_polarisations)
            self._doubt(f"it radiates far less than the ports accept. Unless the array is that lossy, {cause}")
        if self._settings.loss not in ("copper", 0):
            self._assume(f"loss={self._settings.loss} has no effect, because the two files give the loss")
        lost, found = balance.ohmic_loss(radiated, scattering)
        self.checks.append(f"power balance there: {found}")
        return radiated, lost

    def _doubt(self, words: str) -> None:
        if words not in self.checks:
            doubt(f"{self._path}: {words}", self._settings.trust_files)
            self.checks.append(words)

    def _assume(self, words: str) -> None:
        if words not in self.checks:
            self.assumptions.append(f"{self._path}: {words}")
            self.checks.append(words)


def _lagrange_weights(known: FloatArray, wanted: FloatArray, count: int) -> FloatArray:
    """Weights (wanted, known) of Lagrange interpolation through the ``count`` known frequencies around each wanted."""
    weights = np.zeros((len(wanted), len(known)))
    count = min(count, len(known))
    for row, hertz in zip(weights, wanted, strict=True):
        centred_start = np.searchsorted(known, hertz) - count // 2
        start = np.clip(centred_start, 0, len(known) - count)
        near = start + np.arange(count)
        for index in near:
            others = known[near[near != index]]
            row[index] = np.prod((hertz - others) / (known[index] - others))
    return weights
