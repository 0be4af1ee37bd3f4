"""What the base station knows of the channel: estimated from pilots, and late."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from sdenv.aliases import ComplexArray
from sdenv.antenna import Band
from sdenv.channels.process import ChannelProcess
from sdenv.physics import estimation
from sdenv.randomness import Draws, NormalSequence, Stream
from sdenv.scenario import Scenario


class Knowledge:
    """``channel`` is (lanes, K, U, M), and is the true channel itself when CSI is exact and current."""

    def __init__(
        self, scenario: Scenario, band: Band, assumed: ComplexArray, process: ChannelProcess, keys: Sequence[int]
    ) -> None:
        self._scenario, self._modes, self._process = scenario, band.modes, process
        self._queue = deque(process.past(scenario.csi_delay)) if scenario.csi_delay else deque()
        self._estimator: estimation.Estimator | None = None
        if scenario.csi != "exact":
            self._pilots = min(scenario.pilots or scenario.users, scenario.users)
            snr_db = scenario.snr_db if scenario.pilot_snr_db is None else scenario.pilot_snr_db
            self._pilot_noise = 10 ** (-snr_db / 10)
            to_elements = band.modes.to_elements
            self._sensing = band.coupling.mT @ to_elements
            self._assumed_sensing = assumed.mT @ to_elements if scenario.csi == "fca" else to_elements
            shape = (scenario.subcarriers, self._pilots, scenario.elements, 2)
            self._noise = NormalSequence(Draws(keys, Stream.PILOTS), shape, scenario.slots + 1)
        self.update()

    def update(self) -> None:
        """Take in the process's current slot."""
        self._queue.appendleft(self._process.channel)
        self.channel = self._queue.pop()
        if self._scenario.csi == "exact":
            return
        if self._estimator is None or (self._process.drifts and self._scenario.covariance == "known"):
            factor = self._covariance_factor()
            self._estimator = estimation.Estimator.build(factor, self._assumed_sensing, self._pilots, self._pilot_noise)
        received = estimation.despread(self.channel, self._sensing, self._pilots)
        received += next(self._noise).view(complex)[..., 0] * (self._pilot_noise / 2) ** 0.5
        self.channel = self._estimator(received)

    def redraw(self, keys: Sequence[int]) -> None:
        if self._scenario.csi != "exact":
            self._noise.redraw(Draws(keys, Stream.PILOTS))

    def _covariance_factor(self) -> ComplexArray:
        if self._scenario.covariance == "known":
            return self._process.covariance_factor()
        strength = np.sqrt(self._process.paths.mean_power.sum(-1))
        return estimation.angle_averaged(self._modes)[:, None] * strength[:, None, :, None, None]
