"""What a render mode keeps of the first lane's network."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sdenv.aliases import FloatArray, Info
from sdenv.antenna.interface import horizon_response
from sdenv.channels.drops import Drop
from sdenv.channels.sites import SiteMap
from sdenv.channels.traced_sites import TracedDrop
from sdenv.phy.arithmetic import power
from sdenv.tasks.pictures import Picture
from sdenv.tasks.radio import through_hardware

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AZIMUTH_DEG = np.linspace(0, 360, 361)
_Places = tuple[Any, Any, float]  # complex: the sites or None, and users' offsets from their own; then beams' reach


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
        site, offset, reach_m = _traced_places(drop) if s.is_traced else _modelled_places(drop, deployment.map)
        scene = Scene(
            slot=self._slot,
            site=site,
            reach_m=reach_m,
            offset=offset.reshape(s.all_sites, s.users),
            served=self._info["served"][0, :, s.subcarriers // 2],
            rate=self._info["rate"][0],
            pattern=self._patterns(),
            azimuth_deg=_AZIMUTH_DEG + s.orientation_deg + deployment.orientation_deg[:, None],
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


def _modelled_places(drop: Drop, sites: SiteMap) -> _Places:
    """With wrap-around, a user is drawn beside its own site."""
    own_link = drop.serving_site, np.arange(len(drop.serving_site))
    offset = drop.distance_m[own_link] * np.exp(1j * np.radians(drop.azimuth_deg[own_link]))
    return sites.place, offset, sites.distance_m / 2


def _traced_places(drop: TracedDrop) -> _Places:
    if drop.site_position_m is None or drop.user_position_m is None:
        return None, np.exp(1j * np.radians(drop.departure_deg)), 1.0
    site = drop.site_position_m @ [1, 1j, 0]
    offset = drop.user_position_m @ [1, 1j, 0] - site[drop.serving_site]
    return site, offset, max(float(np.median(np.abs(offset))), 1.0)
