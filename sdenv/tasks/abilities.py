"""What only some tasks can do. A task has an ability if it has the methods."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, cast, runtime_checkable

from sdenv.aliases import BoolArray, ComplexArray, FloatArray, Info, Tensor


class SlotKnowledge(NamedTuple):
    """What the base station goes by in one slot. Later slots do not change it."""

    channel: ComplexArray  # (lanes, K, U, M) in modes
    waiting: BoolArray | None = None  # (lanes, U), where a user can have nothing to send


@runtime_checkable
class HasBeams(Protocol):
    """It says which beams an action asks for, which ``port_drives`` and the pictures of beams need."""

    def slot_knowledge(self) -> SlotKnowledge: ...

    def designed_beams(self, actions: FloatArray, knowledge: SlotKnowledge) -> ComplexArray:
        """(rows, K, U, M) in modes, before hardware errors."""


@runtime_checkable
class HasGradients(Protocol):
    def differentiable_sinr(self, actions: Tensor) -> Tensor:
        """The SINR (lanes, K, U), or (lanes, sites, K, U), that torch ``actions`` get in the current slot."""


@runtime_checkable
class HasSites(Protocol):
    """Each lane holds several cells. The simulator and the MAC have a *row* for each."""

    def local_spaces(self) -> tuple[Any, Any]:
        """The observations and the actions of one site."""

    def by_lane(self, rows: Tensor) -> Tensor:
        """From (rows, ...) to (lanes, sites, ...)."""

    def by_site(self, info: Info) -> Info:
        """A slot's info with a row for each site, which is as a single cell's."""


def mean_over_sites(task: object, function: Callable[[Info], FloatArray], info: Info) -> FloatArray:
    """(lanes,): a ``function`` of one cell's info, for the ``info`` of any task."""
    if not issubclass(type(task), HasSites):  # which Python caches, where isinstance looks for the methods every time
        return function(info)
    network = cast(HasSites, task)
    return network.by_lane(function(network.by_site(info))).mean(1)
