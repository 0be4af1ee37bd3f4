"""A task's view of the simulator."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from sdenv import limits
from sdenv.aliases import BoolArray, ComplexArray, FloatArray, Info, IntArray, Tensor
from sdenv.mac.precoders import Precoder, checked_vectors, make_precoder, spending_budget
from sdenv.mac.selection import UserSelection, observed_users
from sdenv.phy.arithmetic import as_like
from sdenv.phy.sinr import receive, shannon
from sdenv.phy.subsets import Objective
from sdenv.randomness import Draws, named_stream
from sdenv.simulator import Downlink, Episode


class Reseedable(Protocol):
    def reseed(self, keys: Sequence[int]) -> None:
        """Take all that is still to come from other random keys."""


class Radio:
    """What a `Task` finds in ``self.radio``: the base station and its users in the current slot of every lane.

    K is the number of subcarriers, U of users and M of elements. Channels and beams are complex, in Beamforming's
    basis: user u receives Σ channel[u]·beam, and a beam costs its squared norm. No method moves time on, so a task may
    call each as often as it likes in a slot.

    Attributes:
        noise: The noise power at a user.
        budget: The power that the beams of one subcarrier spend together.
    """

    episode: Episode  # from the first reset on

    def __init__(self, _downlink: Downlink) -> None:
        self.noise = _downlink.noise
        self.budget = _downlink.budget
        # Internal: the built-in tasks' compiled steps work on these directly, in radiation modes
        self.downlink = _downlink
        self.selection = UserSelection(_downlink.backend)
        self.streams: dict[Any, Reseedable] = {}  # all that this episode draws from, beside the simulator

    @property
    def slot(self) -> int:
        """The current slot, counted from 0."""
        return self.episode.slot

    @property
    def known_channel(self) -> ComplexArray:
        """The channels (lanes, K, U, M) as the base station knows them, under the scenario's ``csi`` and delay."""
        return self.downlink.shown_channels(self.episode.known)

    def response(self, azimuth_deg: ArrayLike, zenith_deg: ArrayLike = 90.0) -> ComplexArray:
        """The channels (K, D, M) of unit paths in D directions. A channel's conjugate is its strongest beam.

        Args:
            azimuth_deg: (D,), from the array's x axis.
            zenith_deg: (D,) or one for all; 90 is the horizon.
        """
        if not self.downlink.scenario.has_paths:
            raise ValueError("channel matrices come without the array's patterns, so there is no response by direction")
        azimuth, zenith = np.broadcast_arrays(np.array(azimuth_deg, float, ndmin=1), np.asarray(zenith_deg, float))
        if azimuth.ndim != 1 or not np.isfinite([azimuth, zenith]).all():
            raise ValueError("radio.response takes one finite azimuth_deg and zenith_deg for each direction")
        return self.downlink.shown_channels(self.downlink.antenna.response(azimuth, zenith))

    def select(
        self, weights: ArrayLike = 1.0, *, streams: int | None = None, channel: ArrayLike | None = None
    ) -> BoolArray:
        """Which users (lanes, K, U) to serve, by greedy selection for the weighted sum of their rates under RINSP.

        With the scenario's ``precoder="robust"``, the rates are that precoder's.

        Args:
            weights: On each user's rate, (lanes, U) or (lanes, K, U). A weight of 0 keeps the user out.
            streams: The most users on a subcarrier; by default the scenario's.
            channel: (lanes, K, U, M) to go by, in place of the known one.
        """
        downlink = self.downlink
        streams = limits.whole_number("streams", downlink.scenario.streams if streams is None else streams, 1, 2**31)
        objective = Objective(self._per_user(weights, "radio.select got weights"))
        channel = self._in_modes(channel, "radio.select got a channel of")
        level, _, correlation = self._precoder.describe(channel)
        gain, correlation = observed_users({"gain": level, "correlation": correlation}, downlink.scenario)
        return self.selection.select(gain, correlation, self.budget, streams, objective) > 0

    def precode(
        self, served: ArrayLike, precoder: str | Callable[..., Any] | None = None, *, channel: ArrayLike | None = None
    ) -> ComplexArray:
        """Beams (lanes, K, U, M) that spend the budget, and are zero for the users who are not served.

        Args:
            served: Whether each user is, (lanes, U) or (lanes, K, U).
            precoder: Any value of the scenario's field of that name; by default that field's.
            channel: (lanes, K, U, M) to design for, in place of the known one.
        """
        downlink = self.downlink
        on = np.sign(self._per_user(served, "radio.precode got served"))
        channel = self._in_modes(channel, "radio.precode got a channel of")
        chosen = make_precoder(downlink, precoder) if precoder else self._precoder
        return downlink.shown_beams(chosen.beams(channel, on))

    def send(self, beams: ArrayLike, airtime: ArrayLike = 1.0) -> Info:
        """Serve the users through the scenario's hardware, on their true channels.

        Args:
            beams: (lanes, K, U, M), one for each user. Those of a subcarrier are scaled together to the budget.
            airtime: The share of the slot that carries data: one number, or (lanes,).

        Returns:
            A slot's info: ``se`` (lanes,) and each user's ``rate`` (lanes, U) in bit/s/Hz, and the linear ``sinr`` and
            the beams' radiation ``efficiency`` (lanes, K, U).
        """
        downlink = self.downlink
        share = checked_airtime(airtime, downlink.lanes, "radio.send")
        beams = checked_vectors(beams, self.episode.known.shape, "radio.send got beams of")
        info = slot_info(*downlink.transmit(self.episode, spending_budget(downlink, beams)))
        return info | {"se": info["se"] * share, "rate": info["rate"] * share[..., None]}

    def receive(self, beams: ArrayLike) -> ComplexArray:
        """The amplitude (lanes, K, U, B) that each user gets from each beam, over the noise's, with no noise added.

        Args:
            beams: (lanes, K, B, M), for any B. They are scaled and pass through the hardware as in `send`.
        """
        downlink = self.downlink
        lanes, subcarriers, _, elements = self.episode.known.shape
        count = np.shape(beams)[-2] if np.ndim(beams) > 1 else 1
        beams = checked_vectors(beams, (lanes, subcarriers, count, elements), "radio.receive got beams of")
        sent = downlink.through_hardware(self.episode, spending_budget(downlink, beams))
        return self.episode.process.channel @ sent.mT / np.sqrt(self.noise)

    def random(self, name: str) -> "RandomStream":
        """This episode's stream of that ``name``. It follows from the seed, and no other stream or lane affects it."""
        stream = self.streams.get(name)
        if not isinstance(stream, RandomStream):
            stream = RandomStream(Draws(self.episode.keys, named_stream(name), self.downlink.backend))
            self.streams[name] = stream
        return stream

    @cached_property
    def _precoder(self) -> Precoder:
        """The scenario's. A robust one inverts the coupling matrix, which need not be done in every slot."""
        return make_precoder(self.downlink, self.downlink.scenario.precoder)

    def _in_modes(self, channel: ArrayLike | None, source: str) -> ComplexArray:
        known = self.episode.known
        if channel is None:
            return known
        return self.downlink.channels_in_modes(checked_vectors(channel, known.shape, source))

    def _per_user(self, given: ArrayLike, source: str) -> FloatArray:
        """(lanes, K, U), from that, (lanes, U) or one number."""
        lanes, subcarriers, users, _ = self.episode.known.shape
        full = lanes, subcarriers, users
        values = np.asarray(given, float)
        if values.shape not in ((), (lanes, users), full):
            raise ValueError(f"{source} of shape {values.shape}; expected {(lanes, users)} or {full}")
        if not np.all(np.isfinite(values) & (values >= 0)):
            raise ValueError(f"{source} with a negative number, NaN or infinity")
        return np.broadcast_to(values[:, None] if values.ndim == 2 else values, full).copy()


class RandomStream:
    """Every method takes the shape for one lane, and returns (lanes, ...)."""

    def __init__(self, draws: Draws) -> None:
        self._draws = draws

    def uniform(self, *shape: int) -> FloatArray:
        """From 0 up to 1."""
        return self._draws.uniform(*shape, 1)[..., 0]

    def normal(self, *shape: int) -> FloatArray:
        """With zero mean and unit variance."""
        return self._draws.normal(*shape, 1)[..., 0]

    def complex_normal(self, *shape: int) -> ComplexArray:
        """With zero mean and unit variance, like the noise in what `Radio.receive` returns."""
        return self._draws.complex_normal(*shape)

    def integers(self, count: int, *shape: int) -> IntArray:
        """From 0 to ``count`` - 1."""
        return (count * self.uniform(*shape)).astype(np.int64)

    def reseed(self, keys: Sequence[int]) -> None:
        self._draws = self._draws.of(keys)


def checked_airtime(airtime: ArrayLike, lanes: int, method: str) -> FloatArray:
    share = np.asarray(airtime, float)
    if share.shape not in ((), (lanes,)) or not np.all((share >= 0) & (share <= 1)):
        raise ValueError(f"{method}'s airtime must be from 0 to 1, once or for each lane, not {str(share)[:40]}")
    return share


def slot_info(sinr: FloatArray, efficiency: FloatArray) -> Info:
    """The info that every task has, from results (lanes, K, U), with Shannon's rates."""
    rate = np.einsum("nku->nu", shannon(sinr)) * (1 / sinr.shape[1])
    return {"se": np.einsum("nu->n", rate), "rate": rate, "sinr": sinr, "efficiency": efficiency}


def elapsed(radio: Radio) -> FloatArray:
    """The observation ``time`` (rows, 1): the share of the episode that is over."""
    scenario = radio.downlink.scenario
    return np.full((radio.downlink.lanes * scenario.all_sites, 1), min(radio.slot / scenario.slots, 1), np.float32)


def through_hardware(radio: Radio, beams: Tensor) -> Tensor:
    """What leaves the arrays for NumPy's or torch's ``beams`` (rows, K, U, M) in modes."""
    return radio.downlink.through_hardware(radio.episode, beams)


def true_sinr(radio: Radio, sent: Tensor) -> Tensor:
    """(lanes, K, U) in one cell, for the NumPy or torch beams that were ``sent``."""
    channel = as_like(radio.episode.process.channel, sent)
    return receive(channel, sent, radio.downlink.modes.efficiency, radio.noise)[0]
