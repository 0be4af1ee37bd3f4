"""What a render mode keeps of an episode. The picture itself is worked out only when it is asked for."""

from abc import ABC, abstractmethod
from collections import deque
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sdenv.aliases import FloatArray, Info
from sdenv.antenna.interface import horizon_response
from sdenv.phy.arithmetic import power, ratio
from sdenv.tasks.radio import through_hardware

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AZIMUTH_DEG = np.linspace(0, 360, 721)
_SLOTS_SHOWN = 120


class Picture(ABC):
    """Of the first lane of the episodes that a task has just begun."""

    def __init__(self, task: Any) -> None:
        self._task = task

    def before(self, actions: FloatArray) -> None:  # noqa: B027
        """Keep what it needs of the slot in which the task is about to play ``actions``."""

    @abstractmethod
    def after(self, info: Info) -> None:
        """Keep what it needs of that slot's ``info``. The task has moved on."""

    @abstractmethod
    def draw(self, figure: "Figure") -> None: ...


class Timeline(Picture):
    """The infos of the latest slots, which the task's own ``draw`` shows."""

    def __init__(self, task: Any) -> None:
        super().__init__(task)
        self._infos: deque[Info] = deque(maxlen=_SLOTS_SHOWN)

    def after(self, info: Info) -> None:
        self._infos.append({name: value[0].copy() for name, value in info.items()})

    def draw(self, figure: "Figure") -> None:
        self._task.draw(figure, self._history())

    def _history(self) -> dict[str, Any]:
        task = self._task
        infos = self._infos or [{name: value[0] for name, value in task.blank_info().items()}]
        history: dict[str, Any] = {name: np.array([info[name] for info in infos]) for name in infos[0]}
        history["slots"] = np.arange(len(infos)) + max(task.radio.slot - len(infos), 0)
        history["width"] = max(min(task.scenario.slots, _SLOTS_SHOWN), len(infos))  # slots along the time axis
        return history


class _Slot(NamedTuple):
    """The first lane's paths (U, P) and rates (U,), and what every lane's beams follow from."""

    number: int
    path_deg: FloatArray
    path_power: FloatArray
    rate: FloatArray
    decision: tuple[FloatArray, Any] | None  # the actions, and what the base station knew


class BeamPicture(Picture):
    """The last slot's beam patterns, paths and rates, for a task that `HasBeams`."""

    def __init__(self, task: Any) -> None:
        super().__init__(task)
        self._slot = _Slot(*self._paths(), np.zeros(task.scenario.users), None)

    def before(self, actions: FloatArray) -> None:
        self._slot = _Slot(*self._paths(), self._slot.rate, (actions, self._task.slot_knowledge()))

    def after(self, info: Info) -> None:
        self._slot = self._slot._replace(rate=info["rate"][0].copy())

    def draw(self, figure: "Figure") -> None:
        from sdenv.plots.beams import draw_beams

        slot = self._slot
        paths = {"path_deg": slot.path_deg, "path_power": slot.path_power}
        beams = {"pattern": self._patterns(), "azimuth_deg": _AZIMUTH_DEG}
        draw_beams(figure, {"slot": slot.number, "rate": slot.rate} | paths | beams)

    def _patterns(self) -> FloatArray:
        """Each beam's gain (U, azimuths) on the middle subcarrier."""
        task = self._task
        if self._slot.decision is None:
            return np.zeros((task.scenario.users, len(_AZIMUTH_DEG)))
        middle = task.scenario.subcarriers // 2
        beams = through_hardware(task.radio, task.designed_beams(*self._slot.decision))[0, middle]
        responses = horizon_response(task.radio.downlink.antenna, _AZIMUTH_DEG)[:, middle]
        radiated = power(beams @ responses.mT).sum(0)
        return ratio(radiated, power(beams).sum(-1, keepdims=True))

    def _paths(self) -> tuple[int, FloatArray, FloatArray]:
        episode = self._task.radio.episode
        return episode.slot, *episode.process.first_paths()
