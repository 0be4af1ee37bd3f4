"""Arrays as they were measured: embedded patterns and S-parameters, with no geometry and no fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdenv.aliases import BoolArray, ComplexArray, FloatArray, Tensor
from sdenv.antenna.interface import Antenna, Steering, whole_horizon
from sdenv.antenna.measured import balance
from sdenv.antenna.measured.fitting import Geometry, PatternFit
from sdenv.antenna.measured.reading import load_patterns
from sdenv.antenna.measured.sources import HELD_BAND, check_invertible, check_passive, interpolate, scattering_at
from sdenv.antenna.measured.sphere import FarField, far_field, overlap
from sdenv.antenna.models.elements import copper_loss
from sdenv.antenna.networks.ports import guessed_split, made_passive, modes_of_forms
from sdenv.backends import Backend
from sdenv.config.array import ArraySettings
from sdenv.files import arrays
from sdenv.files.touchstone import read_touchstone
from sdenv.phy.modes import Modes

_COARSE = 0.01  # of a pattern's power in its highest harmonics
_CURRENT_PER_WAVE = 4.0  # |w|² over |a|² of a dense array's weak modes, which meet little but the 50 Ω source


class MeasuredArray(Antenna):
    def __init__(
        self,
        modes: Modes,
        coupling: ComplexArray,
        scattering: ComplexArray | None,
        fields: list[FarField],
        mix: ComplexArray,
    ) -> None:
        """``mix`` (K, fields × ports, M) leads from the ``fields`` side by side to the ports on each frequency."""
        super().__init__(modes, coupling, scattering)
        self._fields = fields
        self._to_modes = mix @ self.from_ports()
        self.has_phi = any(field.has_phi for field in fields)

    def covers(self, azimuth_deg: FloatArray, zenith_deg: FloatArray) -> BoolArray:
        return np.all([field.covers(azimuth_deg, zenith_deg) for field in self._fields], axis=0)

    def steer(self, azimuth_deg: FloatArray, zenith_deg: FloatArray, backend: Backend, phi: bool = False) -> Steering:
        azimuth = azimuth_deg.ravel()
        zenith = zenith_deg.ravel()
        if len(unknown := np.flatnonzero(~self.covers(azimuth, zenith))):
            raise ValueError(
                f"the patterns cover {self._fields[0].extent}, but are needed at zenith {zenith[unknown[0]]:.4g}° and "
                f"azimuth {azimuth[unknown[0]]:.4g}°"
            )
        at_ports = np.hstack([field.at(azimuth, zenith, phi) for field in self._fields])
        shape = np.empty((len(azimuth_deg), len(self._to_modes), azimuth_deg.shape[1], self.modes.size), complex)
        for k, to_modes in enumerate(self._to_modes):
            shape[:, k] = (at_ports @ to_modes).reshape(*azimuth_deg.shape, -1)
        return Steering(shape, np.ones(shape.shape[:-1], complex))

    def horizon_deg(self) -> FloatArray:
        azimuth = whole_horizon(max(field.order for field in self._fields))
        covered = self.covers(azimuth, np.full(len(azimuth), 90.0))
        return azimuth[covered] if covered.any() else azimuth


class _Sample(NamedTuple):
    """The array on one of the patterns' frequencies. Matrices are (M, M), in the port drives."""

    field: FarField
    currents: ComplexArray
    radiated: ComplexArray
    lost: ComplexArray


class Measured:
    """``doubts`` collects what a user should be warned of."""

    def __init__(self, settings: ArraySettings, carrier_hz: float) -> None:
        self._settings = settings
        self._path = arrays.patterns_path(str(settings.patterns))
        self.geometry = Geometry(settings.elements, carrier_hz)
        self._guessed_loss = copper_loss(carrier_hz) if settings.loss in ("copper", 0) else float(settings.loss)
        self._ports_path = None if settings.touchstone is None else arrays.touchstone_path(settings.touchstone)
        self._ports = self._ports_path and read_touchstone(self._ports_path, settings.elements, linear=False)
        sets, known = load_patterns(self._path, settings, carrier_hz)
        usable = np.ones(len(known), bool)
        if self._ports:
            slack = HELD_BAND if len(self._ports[0]) == 1 else 1e-9
            usable = (known >= self._ports[0][0] * (1 - slack)) & (known <= self._ports[0][-1] * (1 + slack))
        if not usable.any():
            raise ValueError(f"{self._path}: frequency out of range: none of its frequencies is in {self._ports_path}")
        self._sets = [one for one, used in zip(sets, usable, strict=True) if used]
        self._known = known[usable]
        self._samples: dict[int, _Sample] = {}
        self._antennas: dict[tuple[float, ...], Antenna] = {}
        self.fits: Sequence[PatternFit] = []
        self._found: list[str] = []
        self.checks: Sequence[str] = self._found
        self.doubts: list[str] = []
        self.loss = float(self.at(np.array([carrier_hz])).modes.loss[0])

    def at(self, frequencies_hz: FloatArray) -> Antenna:
        if (key := tuple(frequencies_hz)) not in self._antennas:
            self._antennas = dict(list(self._antennas.items())[-3:]) | {key: self._build(frequencies_hz)}
        return self._antennas[key]

    def circuit(self, frequencies_hz: FloatArray) -> Antenna:
        return made_passive(self.at(frequencies_hz), self._settings.matching)

    def _build(self, frequencies_hz: FloatArray) -> Antenna:
        """Between frequencies it is the patterns of the port currents that are interpolated, since S holds the
        resonances."""
        interpolate(self._path, self._known, self._known + 0j, frequencies_hz)
        smooth, convex = (_nearest_weights(self._known, frequencies_hz, count) for count in (4, 2))
        used = np.flatnonzero(smooth.any(0))
        samples = [self._sample(int(index)) for index in used]
        scattering = self._scattering(frequencies_hz)
        fields = [sample.field for sample in samples]
        currents = self._currents(scattering, len(frequencies_hz))
        same_currents = np.linalg.solve(np.array([sample.currents for sample in samples]), currents[:, None])
        if len(self._known) == 1 and scattering is not None:
            # The same current radiates more as the frequency rises, and only S tells by how much
            own = balance.accepted_by(np.asarray(self._scattering(self._known))[0])
            held = np.einsum("kfji,jl,kfli->k", same_currents.conj(), own, same_currents).real
            accepted = self.geometry.size - np.linalg.norm(scattering, axis=(1, 2)) ** 2
            same_currents = same_currents * np.sqrt(accepted / held)[:, None, None, None]

        def carried(forms: list[ComplexArray]) -> ComplexArray:
            return np.sum(convex[:, used, None, None] * (same_currents.conj().mT @ np.array(forms) @ same_currents), 1)

        mix = (smooth[:, used, None, None] * same_currents).reshape(len(currents), -1, self.geometry.size)
        if all(field.whole for field in fields):
            radiated = mix.conj().mT @ overlap(fields) @ mix
        else:
            radiated = carried([sample.radiated for sample in samples])
        modes, coupling = modes_of_forms(radiated, carried([sample.lost for sample in samples]), currents)
        return MeasuredArray(modes, coupling, scattering, fields, mix)

    def _scattering(self, frequencies_hz: FloatArray) -> ComplexArray | None:
        if not (self._ports and self._ports_path):
            return None
        scattering = scattering_at(self._ports_path, *self._ports, frequencies_hz)
        check_passive(self._ports_path, frequencies_hz, scattering, 3 * max(map(balance.noise_in, scattering)))
        return scattering

    def _currents(self, scattering: ComplexArray | None, count: int) -> ComplexArray:
        identity = np.tile(np.eye(self.geometry.size, dtype=complex), (count, 1, 1))
        currents = identity if scattering is None else identity - scattering
        check_invertible(self._ports_path, currents)
        return currents

    def _sample(self, index: int) -> _Sample:
        if index not in self._samples:
            hertz = self._known[index]
            field = far_field(self._path, self._sets[index], hertz)
            scattering = self._scattering(np.array([hertz]))
            currents = self._currents(scattering, 1)[0]
            components = "θ and φ" if field.says_phi else "θ alone"
            self._found.append(f"{hertz / 1e9:g} GHz: the patterns cover {field.extent}, in {components}")
            if field.coarseness > _COARSE:
                self._doubt("its directions are too far apart, or too noisy, to interpolate between them")
            forms = self._forms(field, None if scattering is None else scattering[0], currents)
            self._samples[index] = _Sample(field, currents, *forms)
        return self._samples[index]

    def _forms(self, field: FarField, scattering: ComplexArray | None, currents: ComplexArray) -> tuple[Tensor, Tensor]:
        """The radiated and the lost power, as far as the files tell."""
        identity = np.eye(self.geometry.size, dtype=complex)
        guess = self._guessed_loss
        if scattering is None and not field.whole:
            if self._settings.matching != "none":
                raise ValueError(
                    f"{self._path}: it covers only {field.extent}, so nothing says what power a drive takes; give "
                    "touchstone too, or set matching='none' to count incident power"
                )
            self._doubt(
                "without touchstone or the whole sphere, efficiencies are unknown, and SP and INSP mean nothing"
            )
            return identity / (1 + guess), identity * guess / (1 + guess)
        if scattering is None:
            radiated = overlap([field])
            if (most := np.linalg.eigvalsh(radiated)[-1]) > 1.1:
                self._doubt(
                    f"some drives radiate {most:.3g} times the incident power; if they are in volts, set stimulus_w"
                )
            self._doubt(
                f"patterns hold no ohmic loss, so {guess:.3g} is assumed, which can cost a dense array "
                "several dB; give touchstone too"
            )
            return radiated, _CURRENT_PER_WAVE * guess * identity
        if not field.whole:
            self._doubt(
                f"it covers only {field.extent}, so the files cannot be checked against each other, and "
                f"efficiencies assume a loss of {guess:.3g}"
            )
            return guessed_split(scattering, guess)
        return self._balanced(overlap([field]), scattering, field.says_phi)

    def _balanced(
        self, radiated: ComplexArray, scattering: ComplexArray, both: bool
    ) -> tuple[ComplexArray, ComplexArray]:
        if balance.creates_power(radiated, scattering):
            cause = balance.likely_cause(radiated, scattering, both)
            raise ValueError(f"{self._path} radiates more power than {self._ports_path} accepts: {cause}")
        if balance.seems_too_lossy(radiated, scattering):
            cause = balance.likely_cause(radiated, scattering, both)
            self._doubt(f"it radiates far less than the ports accept. Unless the array is that lossy, {cause}")
        if self._settings.loss not in ("copper", 0):
            self._doubt(f"loss={self._settings.loss} has no effect, because the two files give the loss")
        lost, found = balance.ohmic_loss(radiated, scattering)
        self._found.append(f"power balance there: {found}")
        return radiated, lost

    def _doubt(self, words: str) -> None:
        if (doubt := f"{self._path}: {words}") not in self.doubts:
            self.doubts.append(doubt)
            self._found.append(words)


def _nearest_weights(known: FloatArray, wanted: FloatArray, count: int) -> FloatArray:
    """(wanted, known): Lagrange's interpolation through the ``count`` known frequencies around each wanted one."""
    weights = np.zeros((len(wanted), len(known)))
    count = min(count, len(known))
    for row, hertz in zip(weights, wanted, strict=True):
        near = np.arange(count) + np.clip(np.searchsorted(known, hertz) - count // 2, 0, len(known) - count)
        for index in near:
            others = known[near[near != index]]
            row[index] = np.prod((hertz - others) / (known[index] - others))
    return weights
