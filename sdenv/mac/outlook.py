"""How hard it is to deliver each head packet in time, as far as an observation of Scheduling or Link tells."""

from functools import cached_property

import numpy as np

from sdenv.aliases import FloatArray, Observation
from sdenv.config.scenario import Scenario
from sdenv.mac.status import BufferStatus
from sdenv.phy import bler, gram
from sdenv.phy.sinr import shannon

_USUAL_STREAMS = 5  # that share a subband's power
_DUE_FROM = 0.5  # of the period between frames
_LEAST_RATE = 1e-6  # keeps the need of a user without a channel finite


class Outlook:
    """Arrays are (lanes, U), and rates are in bit/s/Hz. It plans for ``noise_db`` more noise than there is.

    A user's ``rate`` is what it would get on all subbands without interference, with one stream's share of the power.
    Its ``need`` is the share of that rate which its head packet asks for in every slot up to the deadline.
    """

    def __init__(
        self, observation: Observation, scenario: Scenario, noise_db: float = 0.0, status: BufferStatus | None = None
    ) -> None:
        s = scenario
        self._observation = observation
        self._scenario = scenario
        self.status = status or BufferStatus(observation, s)
        self.head = self.status.head
        power = s.budget / min(_USUAL_STREAMS, s.streams, s.users) * 10 ** (-noise_db / 10)
        rates = shannon(self._gain() * power)
        if s.rates != "shannon":
            rates = np.minimum(rates, bler.TOP)
        self.subband_rates = s.data_share * rates  # (lanes, K, U)
        self.rate = np.maximum(self.subband_rates.mean(1), _LEAST_RATE)
        self.service = self.head.bits / self.rate  # the slots that the head packet still takes at that rate
        self.need = self.head.bits / (self.head.slots * self.rate)

    @cached_property
    def overlap(self) -> FloatArray:
        """(lanes, U, U) float32: the mean squared correlation of two users' channels, with zeros on the diagonal."""
        users = self.need.shape[-1]
        if "overlap" in self._observation:
            overlap = self._observation["overlap"].reshape(-1, users, users)
        else:
            packed = self._observation["correlation"].reshape(-1, self._scenario.subcarriers, users, users)
            half = np.einsum("nkuv,nkuv->nuv", packed, packed) / packed.shape[1]
            overlap = half + half.mT
        return overlap * (1 - np.eye(users, dtype=np.float32))

    @cached_property
    def load(self) -> FloatArray:
        """The need of the packets that can still be in time."""
        return self.need * (self.need < 1) * (self.head.priority > 0)

    @cached_property
    def likeness(self) -> FloatArray:
        """The square of `overlap`, which singles out the users who are hard to serve together."""
        return self.overlap**2

    @cached_property
    def crowding(self) -> FloatArray:
        """The `load` of the users who are spatially correlated with each."""
        return np.vecdot(self.likeness, self.load[:, None].astype(np.float32)).astype(float)

    @cached_property
    def due(self) -> FloatArray:
        """From 0 to 1, as a video user's next frame draws near; 0 for other users, or if arrivals are not observed."""
        if "last_arrival" not in self._observation:
            return np.zeros(self.need.shape, np.float32)
        since = gram.linear(self._observation["last_arrival"])
        periods = since * self.status.terms.frames_per_s * self._scenario.slot_s
        return ((periods - _DUE_FROM) / (1 - _DUE_FROM)).clip(0, 1).astype(np.float32)

    @cached_property
    def coming(self) -> FloatArray:
        """How `due` the next frames of the users who are spatially correlated with each are."""
        return np.vecdot(self.likeness, self.due[:, None]).astype(float)

    def _gain(self) -> FloatArray:
        """(lanes, K, U). In Link, what an old estimate lacks is made up from the mean gain."""
        gain = gram.linear(self._observation["gain"]).reshape(len(self.head.bits), self._scenario.subcarriers, -1)
        if "pace" in self._observation:
            gain += (self._observation["error"] * gram.linear(self._observation["mean_gain"]))[:, None]
        return gain
