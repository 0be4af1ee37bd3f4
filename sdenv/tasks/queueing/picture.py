"""What a render mode keeps of the first lane's packets."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sdenv.aliases import Info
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
        self._kept = np.zeros(task.scenario.users, int)  # each user's first run that can change

    def after(self, info: Info) -> None:
        super().after(info)
        queues = self._task.mac.layer.queues
        slot = queues.slot - 1
        span, count, _ = queues.open_packets()
        is_open = np.zeros(len(queues.store.table), bool)
        is_open[span.rows] = count > 0
        for user, kept in enumerate(self._kept):
            rows = queues.store.rows(user, np.arange(kept, queues.store.written[user]))
            runs = queues.store.runs(rows)
            is_whole = runs.delivered * runs.size == runs.end - runs.start
            fates = np.where(is_open[rows], "waiting", np.where(is_whole, "delivered", "lost"))
            for start, arrival, fate in zip(runs.start.tolist(), runs.slot.tolist(), fates.tolist(), strict=True):
                if arrival == slot or ((user, start) in self._lives and self._lives[user, start].fate == "waiting"):
                    self._lives[user, start] = _Life(user, arrival, slot, fate)
        self._kept = queues.store.kept[: len(self._kept)]
        self._lives = {key: life for key, life in self._lives.items() if life.last_slot > slot - len(self._infos)}

    def draw(self, figure: "Figure") -> None:
        from sdenv.plots.packets import draw_packets

        draw_packets(figure, self._history(), list(self._lives.values()), self._task.scenario.class_users)
