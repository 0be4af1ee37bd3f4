"""What a render mode keeps of the first lane's packets."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sdenv.aliases import Info
from sdenv.mac.packets import Runs
from sdenv.tasks.pictures import Timeline

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Life(NamedTuple):
    """Of the packets of one size that arrived together for a user."""

    user: int
    arrival: int
    last_slot: int  # in which any of them was open
    fate: str  # "waiting" while any is; then "lost" if any was, or else "delivered"


class PacketPicture(Timeline):
    """Each packet from its arrival to its fate, beside the rates of the latest slots."""

    def __init__(self, task: Any) -> None:
        super().__init__(task)
        self._lives: dict[tuple[int, int], _Life] = {}  # by the user and the run's first bit

    def after(self, info: Info) -> None:
        super().after(info)
        packets = self._task.mac.layer.packets
        slot = packets.slot - 1
        runs = Runs.of(packets.table[0])
        is_open = packets.open_packets()[0][0] > 0
        is_whole = runs.delivered * runs.size == runs.end - runs.start
        fates = np.where(is_open, "waiting", np.where(is_whole, "delivered", "lost"))
        for user, run in zip(*np.nonzero(runs.end > runs.start), strict=True):
            key = int(user), int(runs.start[user, run])
            arrival = int(runs.slot[user, run])
            if arrival == slot or (key in self._lives and self._lives[key].fate == "waiting"):
                self._lives[key] = _Life(int(user), arrival, slot, str(fates[user, run]))
        self._lives = {key: life for key, life in self._lives.items() if life.last_slot > slot - len(self._infos)}

    def draw(self, figure: "Figure") -> None:
        from sdenv.plots.packets import draw_packets

        draw_packets(figure, self._history(), list(self._lives.values()), self._task.scenario.class_users)
