"""A task's view of the MAC layer."""

from collections.abc import Sequence

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from sdenv.aliases import BoolArray, FloatArray, Info, Observation
from sdenv.features import feature_space
from sdenv.mac.harq import Grant
from sdenv.mac.layer import MacLayer, layer_class
from sdenv.mac.precoders import checked_vectors, spending_budget
from sdenv.mac.status import BufferStatus
from sdenv.mac.traffic.sources import TrafficSource
from sdenv.phy.sinr import over_tones
from sdenv.randomness import site_keys
from sdenv.tasks.radio import Radio, checked_airtime, slot_info

MAC_FIELDS = ("traffic", "classes", "rates", "data_share", "tones", "fairness_slots")  # that come with it


class Mac:
    """What a `Task` that ``uses`` ``"mac"`` finds in ``self.mac``: the users' traffic, queues, packets and HARQ.

    Arrays are (lanes, U), as the base station knows them in the current slot. Amounts of data are in bit/s/Hz for one
    slot, so that they compare with rates.

    Attributes:
        observation_space: One lane's, for `observe`.
    """

    layer: MacLayer  # internal: this episode's state, with a row for each site of each lane

    def __init__(self, _radio: Radio) -> None:
        scenario = _radio.downlink.scenario
        self._radio = _radio
        self._scenario = scenario
        self._kind = layer_class(scenario)
        self._traffic = TrafficSource(scenario, _radio.downlink.backend) if scenario.has_queues else None
        self._observation: Observation | None = None  # these two are the current slot's, once they are asked for
        self._status: BufferStatus | None = None
        self._slots_served = 0
        self.features = self._kind.features(scenario)
        self.observation_space: spaces.Dict = feature_space(self.features)

    def observe(self) -> Observation:
        """The users' state as Scheduling observes it: ``queue``, ``delay``, ``average_rate`` and the like."""
        return {name: value.copy() for name, value in self._observed().items()}

    @property
    def waiting(self) -> BoolArray:
        """Who has something to send."""
        return self.queue > 0

    @property
    def queue(self) -> FloatArray:
        """What each user has to send. A full buffer shows 10,000."""
        return self.status.queue.copy()

    @property
    def slots_left(self) -> FloatArray:
        """How many slots, this one included, each queue's oldest bit has. Without a deadline it shows 10,000."""
        return self.status.slots_left

    @property
    def average_rate(self) -> FloatArray:
        """In bit/s/Hz, averaged exponentially over the scenario's ``fairness_slots``."""
        return self.status.average.copy()

    def serve(self, beams: ArrayLike, airtime: ArrayLike = 1.0) -> Info:
        """Play the slot, in place of `Radio.send`. Call it once in each.

        Link adaptation goes by the SINR that the beams would give on the known channel. Then new packets arrive.

        Args:
            beams: (lanes, K, U, M). Those of the `waiting` users on a subcarrier are scaled together to the budget.
            airtime: The share of the slot that is left for data, before the scenario's ``data_share``.

        Returns:
            Scheduling's info, in which only delivered bits count as rate.
        """
        radio = self._radio
        known = radio.episode.known
        share = checked_airtime(airtime, len(known), "mac.serve") * np.full(len(known), self._scenario.data_share)
        beams = checked_vectors(beams, known.shape, "mac.serve got beams of")
        beams = spending_budget(radio.downlink, beams * self.waiting[:, None, :, None])
        outcome = radio.downlink.send(radio.episode, beams, known, None)
        grant = Grant(np.any(beams != 0, axis=-1), outcome.expected_sinr[:, :, None], outcome.by_tone, share)
        return self.deliver(grant, outcome.efficiency)

    # Internal from here on

    @property
    def status(self) -> BufferStatus:
        if self._status is None:
            self._status = BufferStatus(self._observed(), self._scenario)
        return self._status

    def begin(self) -> None:
        """For the episodes that the radio has just started."""
        keys = site_keys(self._radio.episode.keys, self._scenario.all_sites)
        traffic = None if self._traffic is None else self._traffic.start(keys)
        self.layer = self._kind(self._scenario, keys, traffic, self._radio.downlink.backend)
        self._slots_served = 0
        self._observation = self._status = None
        self._radio.streams[Mac] = self  # no name that a task could give its own stream

    def reseed(self, keys: Sequence[int]) -> None:
        self.layer.reseed(site_keys(keys, self._scenario.all_sites))

    def deliver(self, grant: Grant, efficiency: FloatArray) -> Info:
        """`serve`, for a task that has worked out the SINRs and the beams' ``efficiency`` (rows, K, U) itself."""
        if self._slots_served != self._radio.slot:
            raise ValueError("mac.serve must be called once in every slot, from play")
        info = self.layer.serve(grant, self._radio.slot)
        self._slots_served += 1
        self._observation = self._status = None
        return info | {"sinr": over_tones(grant.sinr), "efficiency": efficiency, "served": grant.served}

    def blank_info(self) -> Info:
        s = self._scenario
        rows = self._radio.downlink.lanes * s.all_sites
        shape = rows, s.subcarriers, s.users
        info = slot_info(np.zeros(shape), np.zeros(shape)) | {"served": np.zeros(shape, bool)}
        return info | self._kind.blank_info(rows, s)

    def _observed(self) -> Observation:
        if self._observation is None:
            self._observation = self.layer.observe()
        return self._observation
