"""From a scenario's fields to its traffic."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from sdenv.backends import Backend
from sdenv.config.groups import Frame, part
from sdenv.config.scenario import Scenario
from sdenv.config.traffic import TrafficModel, UserClass
from sdenv.mac.traffic.base import Arrivals, Traffic
from sdenv.mac.traffic.models import Poisson, Video, Voice
from sdenv.mac.traffic.replayed import Function, Replay, Table
from sdenv.randomness import Draws, Stream, named_stream

_MODELS: dict[str, Callable[[UserClass, Frame, Draws], Traffic]] = {
    "poisson": Poisson,
    "bursty": Poisson,
    "xr": Video,
    "voip": Voice,
}


class TrafficSource:
    """Starts the traffic of each batch of episodes."""

    def __init__(self, scenario: Scenario, backend: Backend) -> None:
        self._classes = scenario.user_classes
        self._starters = [_starter(scenario, one) for one in self._classes]
        self._backend = backend

    def start(self, keys: Sequence[int]) -> Traffic:
        """Each class has the random stream of its name, so changing one changes no other's arrivals."""
        parts = []
        for one, start in zip(self._classes, self._starters, strict=True):
            stream = named_stream(f"traffic of {one.name}") if one.name else Stream.TRAFFIC
            parts.append(start(Draws(keys, stream, self._backend)))
        return parts[0] if len(parts) == 1 else _SideBySide(parts)


def _starter(scenario: Scenario, one: UserClass) -> Callable[[Draws], Traffic]:
    kind = one.traffic_kind
    if kind == "full":
        return partial(_NoPackets, one.users)
    if kind == "own":
        return partial(Replay, Function(_scenario_of(one, scenario)), one.users)
    if kind == "table":
        return partial(Replay, Table(Path(str(one.traffic)), one.users, scenario.slots), one.users)
    return partial(_MODELS[kind], one, part(scenario, Frame))


def _scenario_of(one: UserClass, scenario: Scenario) -> Scenario:
    """The scenario as if the class were the whole cell."""
    if not one.name:
        return scenario
    own = {field: getattr(one, field) for field in ("users", *TrafficModel.model_fields)}
    return scenario.model_copy(update=own | {"classes": None})


class _NoPackets:
    """A full buffer has bits, but no packets."""

    def __init__(self, users: int, draws: Draws) -> None:
        self._arrivals = Arrivals.of(*np.zeros((2, draws.lanes, users, 1), np.int64))

    def reseed(self, keys: Sequence[int]) -> None:
        """Nothing is random."""

    def arrivals(self, slot: int) -> Arrivals:
        return self._arrivals


class _SideBySide:
    """The classes' users, one class after another."""

    def __init__(self, parts: Sequence[Traffic]) -> None:
        self._parts = parts

    def reseed(self, keys: Sequence[int]) -> None:
        for traffic in self._parts:
            traffic.reseed(keys)

    def arrivals(self, slot: int) -> Arrivals:
        parts = [traffic.arrivals(slot) for traffic in self._parts]
        users = sum(one.shape[1] for one in parts)
        queues = []
        first = 0
        for one in parts:
            lane, user = np.divmod(one.queue, one.shape[1])
            queues.append(lane * users + first + user)
            first += one.shape[1]
        queue = np.concatenate(queues)
        order = np.argsort(queue, kind="stable")
        packets = np.concatenate([one.packets for one in parts])
        size = np.concatenate([one.size for one in parts])
        return Arrivals(queue[order], packets[order], size[order], (parts[0].shape[0], users))
