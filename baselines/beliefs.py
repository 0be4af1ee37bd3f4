"""What can be said of the true channel and the transmitter, from Beamforming's observations and the scenario."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import j0

from sdenv.aliases import ComplexArray, FloatArray, Observation
from sdenv.channels.hardware import ExpectedErrors
from sdenv.channels.layout import greatest_doppler_hz
from sdenv.channels.process import angle_averaged
from sdenv.config.groups import CsiSettings, HardwareSettings
from sdenv.mac.selection import UserSelection
from sdenv.phy import gram, prediction
from sdenv.phy.arithmetic import power
from sdenv.phy.beams import from_units
from sdenv.phy.hermitian import gramian
from sdenv.phy.robust import Belief, Plan, optimise
from sdenv.phy.subsets import Objective
from sdenv.simulator import Downlink

_MOTION = "correlation", "correlation_range", "speed_mps"
FIELDS = (*CsiSettings.model_fields, *HardwareSettings.model_fields, *_MOTION)  # that it goes by


class Beliefs:
    """Everything is in the action's basis, which changes little over the band, so subcarriers can be averaged."""

    def __init__(self, downlink: Downlink, unseen: float, contamination: bool, **changes: Any) -> None:
        """``changes`` to the scenario's errors are what is believed in their place.

        A user's covariance is not observed, so its channels on the subcarriers stand in for it. The share ``unseen``
        of its power is taken to lie in directions that those do not show. ``contamination`` counts shared pilots.
        """
        s = downlink.scenario.model_copy(update=changes)
        modes = downlink.modes
        self._scenario = s
        self.backend = downlink.backend
        rotation = modes.rotation
        self._kept = s.typical_correlation**s.csi_delay  # for a recording, a guess
        # Without the Doppler shifts themselves, Clarke's spectrum gives their mean effect
        doppler_phase = 2 * np.pi * greatest_doppler_hz(s, s) * s.slot_s * s.csi_delay
        self._coherent = self._kept * float(j0(doppler_phase))
        middle = s.subcarriers // 2
        self.errors = ExpectedErrors(s, modes, downlink.nominal_coupling, rotation)
        pilot_snr_db = s.unit_snr_db if s.pilot_snr_db is None else s.pilot_snr_db
        self._pilot_gain = 10 ** (pilot_snr_db / 10) * s.noise
        ports = downlink.antenna.from_ports()[middle] @ rotation[middle].mT
        self._white = gramian(ports) / s.noise
        self._unseen = unseen
        self._knows_angles = s.has_paths and s.covariance == "known"
        self._pilots = min(s.pilots or s.users, s.users) if contamination else s.users
        self._anywhere = angle_averaged(downlink.antenna)[middle] @ rotation[middle].mT if s.has_paths else ports
        self._cost: ComplexArray = np.tile(np.eye(s.elements, dtype=complex), (s.subcarriers, 1, 1))
        self._to_drives = None
        if not s.ideal_hardware:
            self._to_drives = self.errors.to_drives
            self._cost = (not s.charge_reflection) * self._cost + _weighted(self._to_drives, self.errors.drive_cost)

    def lane_bytes(self, window: int = 0) -> int:
        """Roughly the memory for one lane's belief and beams, from a history of ``window`` slots."""
        s = self._scenario
        covariances = s.elements**2 * (6 if s.ideal_hardware else 3 + 3 * s.subcarriers)
        history = 6 * window * (s.subcarriers * s.elements + window)
        return 16 * s.users * (covariances + history + 4 * s.subcarriers * (s.users + 4 * s.elements))

    def channel(self, observation: Observation) -> ComplexArray:
        """The observed channels (lanes, K, U, M), over the noise's amplitude."""
        s = self._scenario
        return from_units(observation["gain"], observation["channel"], (s.subcarriers, s.users, s.elements))

    def span(self, channel: ComplexArray) -> ComplexArray | None:
        """Orthonormal columns (lanes, M, K·U) that hold all that `from_one` believes, and so the best beams.

        None unless they are fewer than the elements, and all errors lie along the `channel`.
        """
        s = self._scenario
        has_low_rank = s.ideal_hardware and s.csi == "exact" and s.channel != "rayleigh" and not self._unseen
        if not has_low_rank or s.subcarriers * s.users >= s.elements:
            return None
        return np.linalg.qr(channel.reshape(len(channel), -1, s.elements).conj().mT).Q

    def from_one(self, channel: ComplexArray, caution: float = 1.0) -> Belief:
        """From this slot's `channel` alone, or that in the basis of its `span`. ``caution`` scales the errors."""
        ageing = (1 - self._coherent**2) * self._spread(channel.swapaxes(1, 2))
        return self._belief(self._coherent * channel, channel, ageing, caution)

    def remember(self, history: ComplexArray | None, observations: Sequence[Observation], window: int) -> ComplexArray:
        """The ``history`` (lanes, U, slots, K·M), with the ``observations`` as its newest slots."""
        channels = np.stack([self.channel(observation).swapaxes(1, 2) for observation in observations], axis=2)
        newest = channels.reshape(*channels.shape[:3], -1)
        slots = window + self._scenario.csi_delay
        if history is None:
            history = np.zeros((*newest.shape[:2], slots, newest.shape[-1]), complex)
        return np.concatenate([history[:, :, len(observations) :], newest[:, :, -slots:]], axis=2)

    def from_history(self, history: ComplexArray, ridge: float = 1.0, caution: float = 1.0) -> Belief:
        """From all that is remembered: the channel is predicted, and its error is that of the earlier predictions."""
        s = self._scenario
        renewed = 1 - self._kept**2
        by_user = (*history.shape[:2], -1, s.elements)
        latest = history[:, :, -1].reshape(by_user)
        mean, misses, count = prediction.predict(history, s.csi_delay, self._kept, renewed, ridge)
        count = count[..., None, None]
        # The scenario's own figure counts as one more miss, and is all there is at first
        expected = np.where(count > 0, renewed, 1 - self._coherent**2) * self._spread(latest)
        error = (expected + misses.shape[-2] * _covariance(misses.reshape(by_user))) / (count + 1)
        mean = np.where(count > 0, mean.reshape(by_user), self._coherent * latest)
        return self._belief(mean.swapaxes(1, 2), latest.swapaxes(1, 2), error, caution)

    def optimised(self, belief: Belief, starts_db: Sequence[float], iterations: int) -> Plan:
        """Robust WMMSE from the users that greedy selection picks at each of those decibels more noise."""
        gain, correlation = self._users(belief)
        budget = self._scenario.budget
        users = self._scenario.users
        select = UserSelection(self.backend).select
        chosen = [select(gain / 10 ** (db / 10), correlation, budget, users, Objective()) for db in starts_db]
        return optimise(belief, [np.sign(rates) for rates in chosen], iterations, budget, self.backend)

    def _users(self, belief: Belief) -> tuple[FloatArray, FloatArray]:
        """Gains and packed correlations to select by, in a metric that also charges a beam for its ports' errors."""
        channel = belief.mean
        if self._to_drives is not None:
            metric = self._cost + _weighted(self._to_drives, self.errors.leakage(channel).sum(2))
            channel = np.linalg.solve(np.linalg.cholesky(metric), channel.conj().mT).conj().mT
        level, _, correlation = gram.describe(channel, np.ones((1, 1)), 1.0, False)
        return gram.linear(level), correlation

    def _spread(self, seen: ComplexArray) -> ComplexArray:
        """Each user's covariance (lanes, U, M, M): its mean over the subcarriers, unless it is known."""
        if self._scenario.channel != "rayleigh":
            rows = self._rows(seen, self._unseen)
            return rows.conj().mT @ rows
        return np.broadcast_to(self._white, (*seen.shape[:2], *self._white.shape))

    def _belief(self, mean: ComplexArray, seen: ComplexArray, ageing: ComplexArray, caution: float) -> Belief:
        error = ageing if self._scenario.csi == "exact" else ageing + self._estimation_error(seen.swapaxes(1, 2))
        error = caution * error[:, None]
        if self._to_drives is not None:
            error = error + _weighted(self._to_drives[:, None], caution * self.errors.leakage(seen))
        size = mean.shape[-1]
        return Belief(np.ascontiguousarray(mean), self._cost[:, :size, :size], error)

    def _rows(self, seen: ComplexArray, unseen: float) -> ComplexArray:
        """Rows f (lanes, U, R, M) whose Σ f* fᵀ stands in for the covariance of the channels (lanes, U, K, M)."""
        shown = seen / np.sqrt(seen.shape[-2])
        if not unseen:
            return shown
        strength = power(shown).sum((-1, -2), keepdims=True) / power(self._anywhere).sum()
        anywhere = np.sqrt(unseen * strength) * self._anywhere
        return anywhere if unseen == 1 else np.concatenate([np.sqrt(1 - unseen) * shown, anywhere], -2)

    def _estimation_error(self, seen: ComplexArray) -> ComplexArray:
        """The MMSE estimator's own error (lanes, U, M, M), from the estimates (lanes, U, K, M)."""
        rows = self._rows(seen, self._unseen if self._knows_angles else 1.0)
        to_ports = self.errors.to_ports[self._scenario.subcarriers // 2]
        at_ports = rows @ to_ports
        precision = np.eye(rows.shape[-2]) + at_ports @ self._over_pilot_noise(at_ports)
        return rows.conj().mT @ np.linalg.solve(precision, rows)

    def _over_pilot_noise(self, at_ports: ComplexArray) -> ComplexArray:
        """N⁻¹Aᴴ for each user's rows A (lanes, U, R, M). To a user, those on its pilot are more noise."""
        if self._pilots == self._scenario.users:
            return self._pilot_gain * at_ports.conj().mT
        users = np.arange(self._scenario.users)
        shares_pilot = ((users[:, None] - users) % self._pilots == 0) & (users[:, None] != users)
        others = np.einsum("uv,nvij->nuij", shares_pilot, at_ports.conj().mT @ at_ports)
        return np.linalg.solve(np.eye(at_ports.shape[-1]) / self._pilot_gain + others, at_ports.conj().mT)


def _covariance(samples: ComplexArray) -> ComplexArray:
    """The mean h* hᵀ (..., M, M) of ``samples`` (..., count, M)."""
    return samples.conj().mT @ samples / samples.shape[-2]


def _weighted(to_drives: ComplexArray, per_port: FloatArray) -> ComplexArray:
    """The matrix (..., M, M) of the form Σ per_port·|drive|² in a beam."""
    return (to_drives.conj() * per_port[..., None, :]) @ to_drives.mT
