"""The base station's CSI: MMSE estimates from pilots (SRS), which may arrive late."""

from collections import deque
from collections.abc import Sequence

from sdenv.aliases import ComplexArray
from sdenv.antenna.interface import Antenna
from sdenv.channels.process import Process
from sdenv.config.groups import CsiSettings, Frame
from sdenv.phy import estimation
from sdenv.randomness import Draws, NormalSequence


class SrsEstimator:
    """One episode's pilots, and the MMSE estimates that are made from them under the ``assumed`` coupling."""

    def __init__(
        self, settings: CsiSettings, frame: Frame, antenna: Antenna, assumed: ComplexArray, draws: Draws
    ) -> None:
        self._backend = draws.backend
        self._antenna = antenna
        self._knows_angles = settings.covariance == "known"
        self._pilots = min(settings.pilots or frame.users, frame.users)
        pilot_snr_db = frame.snr_db if settings.pilot_snr_db is None else settings.pilot_snr_db
        self._noise_power = 10 ** (-pilot_snr_db / 10)
        to_elements = antenna.modes.to_elements
        self._sensing = antenna.coupling.mT @ to_elements
        self._assumed_sensing = assumed.mT @ to_elements if settings.csi == "fca" else to_elements
        shape = frame.subcarriers, self._pilots, antenna.modes.size, 2
        self.noise = NormalSequence(draws, shape, frame.slots + 1)
        self._estimator: estimation.Estimator | None = None

    def estimate(self, channel: ComplexArray, process: Process) -> ComplexArray:
        """The estimate of ``channel`` (lanes, K, U, M), with the covariances that ``process`` has now."""
        if self._estimator is None or (process.drifts and self._knows_angles):
            factor = process.covariance_factor(averaged=not self._knows_angles)
            self._estimator = estimation.Estimator.build(factor, self._assumed_sensing, self._pilots, self._noise_power)
        noise = next(self.noise).view(complex)[..., 0]
        deviation = (self._noise_power / 2) ** 0.5  # of the real and of the imaginary part
        return self._backend.estimate(self._estimator, channel, self._sensing, noise, deviation)

    def error_factor(self, factor: ComplexArray) -> ComplexArray:
        """Rows of the estimation error's covariance under the assumed coupling, from those of the channel's."""
        return estimation.error_factor(factor, self._assumed_sensing, self._noise_power)


class Csi:
    """The CSI of every user in every slot.

    ``channel`` (lanes, K, U, M) is that of ``delay`` slots ago, as the ``estimator`` finds it, or else exactly.
    """

    def __init__(self, process: Process, delay: int, estimator: SrsEstimator | None) -> None:
        self._process = process
        self.estimator = estimator
        self._on_the_way = deque(process.past(delay) if delay else ())
        self.update()

    def update(self) -> None:
        """Take in the process's current slot."""
        self._on_the_way.appendleft(self._process.channel)
        late = self._on_the_way.pop()
        self.channel = late if self.estimator is None else self.estimator.estimate(late, self._process)

    def reseed(self, keys: Sequence[int]) -> None:
        """Take later pilots' noise from other random keys."""
        if self.estimator is not None:
            self.estimator.noise.reseed(keys)
