"""What a render mode keeps of the first lane's network."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sdenv.aliases import FloatArray, Info
from sdenv.antenna.interface import horizon_response
from sdenv.phy.arithmetic import power
from sdenv.tasks.pictures import Picture
from sdenv.tasks.radio import through_hardware

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AZIMUTH_DEG = np.linspace(0, 360, 361)


class MapPicture(Picture):
    """The sites, their beams on the middle subband, the users, and who was served there in the last slot."""

    def __init__(self, task: Any) -> None:
        super().__init__(task)
        self._slot = 0
        self._decision: tuple[FloatArray, Any] | None = None  # the actions, and what the sites knew
        self._info = task.blank_info()

    def before(self, actions: FloatArray) -> None:
        self._slot = self._task.radio.slot
        self._decision = actions, self._task.slot_knowledge()

    def after(self, info: Info) -> None:
        self._info = {name: info[name][:1].copy() for name in ("rate", "served")}

    def draw(self, figure: "Figure") -> None:
        from sdenv.plots.network import Scene, draw_network

        s = self._task.scenario
        radio = self._task.radio
        deployment = radio.downlink.deployment
        drop = deployment.drop(radio.episode.keys[0])
        own_link = drop.serving_site, np.arange(s.all_users)
        # With wrap-around, a user is drawn beside its own site
        offset = drop.distance_m[own_link] * np.exp(1j * np.radians(drop.azimuth_deg[own_link]))
        turned_deg = _AZIMUTH_DEG + s.orientation_deg + deployment.map.orientation_deg[:, None]
        scene = Scene(
            slot=self._slot,
            site=deployment.map.place,
            reach_m=deployment.map.distance_m / 2,
            user=deployment.map.place[:, None] + offset.reshape(s.all_sites, s.users),
            served=self._info["served"][0, :, s.subcarriers // 2],
            rate=self._info["rate"][0],
            pattern=self._patterns(),
            azimuth_deg=turned_deg,
        )
        draw_network(figure, scene)

    def _patterns(self) -> FloatArray:
        """Each beam's gain (S, U, azimuths), times its share of the budget."""
        task = self._task
        s = task.scenario
        if self._decision is None:
            return np.zeros((s.all_sites, s.users, len(_AZIMUTH_DEG)))
        downlink = task.radio.downlink
        middle = s.subcarriers // 2
        sent = through_hardware(task.radio, task.designed_beams(*self._decision))[: s.all_sites, middle]
        responses = horizon_response(downlink.antenna, _AZIMUTH_DEG)[:, middle]
        return power(sent @ responses.mT[:, None]).sum(0) / s.budget
