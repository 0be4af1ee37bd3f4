"""The clustered delay lines CDL-A to E of 3GPP TR 38.901, for users with a vertical antenna."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdenv.channels import layout
from sdenv.channels.paths import Paths
from sdenv.config.groups import ChannelSettings, Frame
from sdenv.files import DATA
from sdenv.randomness import Draws

# Table 7.5-3: the rays of a cluster with an angle spread of 1°
_POSITIVE_OFFSETS = np.array([0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551])
_OFFSETS = np.concatenate([_POSITIVE_OFFSETS, -_POSITIVE_OFFSETS])
# Tables 7.7.1-1 to 7.7.1-5: the cross-polarisation ratio (XPR)
_XPR_DB = {"cdl-a": 10, "cdl-b": 8, "cdl-c": 7, "cdl-d": 11, "cdl-e": 8}


@cache
def clusters(model: str) -> NDArray[Any]:
    """The table of a ``model`` such as "cdl-a", with a row for each cluster."""
    table = np.genfromtxt(DATA / "cdl.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    return table[table["model"] == model.removeprefix("cdl-")]


def ray_count(settings: ChannelSettings) -> int:
    """The paths of one user: one for a specular cluster, and twenty for any other."""
    specular = clusters(str(settings.channel))["specular"]
    return int(np.where(specular, 1, len(_OFFSETS)).sum())


def draw(settings: ChannelSettings, frame: Frame, centred: bool, draws: Draws) -> Paths:
    """Each user gets the whole table, turned so that its mean departure is near end-fire, or if ``centred`` along x."""
    table = clusters(str(settings.channel))
    users = frame.users
    specular = table["specular"][:, None] > 0
    used = ~specular | (np.arange(len(_OFFSETS)) == 0)
    share = 10 ** (table["power_db"] / 10)
    share = share / share.sum()
    departures = np.exp(1j * np.radians(table["aod_deg"]))
    mean_deg = np.angle(share @ departures, deg=True)

    place, heading = np.moveaxis(draws.uniform(users, 2, 1, 1), 2, 0)
    uniform = np.moveaxis(draws.uniform(users, 4, *used.shape), 2, 0)
    coupled = _OFFSETS[uniform[:3].argsort(-1)]  # rays are paired at random between the four angles

    def rays(centre: str, spread: str, offsets: NDArray[Any]) -> NDArray[Any]:
        return table[centre][:, None] + table[spread][:, None] * offsets

    arrival = np.radians(rays("aoa_deg", "asa_deg", coupled[1])) - 2 * np.pi * heading
    arrival_zenith = np.radians(rays("zoa_deg", "zsa_deg", coupled[2]))
    along_motion = np.sin(arrival_zenith) * np.cos(arrival)
    ray_share = share / used.sum(1)
    power = layout.shadowing(settings, draws.normal(users, 1, 1)) * ray_share[:, None]
    xpr = 10 ** (_XPR_DB[str(settings.channel)] / 10)
    crossed = power * ~specular / xpr
    direction_deg = 0.0 if centred else layout.near_end_fire(place)
    tilt_deg = 90 - share @ table["zod_deg"] if centred else 0.0
    fields = {
        "azimuth_deg": rays("aod_deg", "asd_deg", _OFFSETS) - mean_deg + direction_deg,
        "zenith_deg": rays("zod_deg", "zsd_deg", coupled[0]) + tilt_deg,
        "gain": np.sqrt(power) * np.exp(2j * np.pi * uniform[3]),
        "delay_s": table["delay"][:, None] * settings.delay_spread_s,
        "doppler_hz": layout.greatest_doppler_hz(settings, frame) * along_motion,
        "fading_power": power * ~specular,
        "gain_phi": np.sqrt(crossed) * np.exp(2j * np.pi * draws.uniform(users, *used.shape)),
        "fading_power_phi": crossed,
    }
    shape = uniform[3].shape  # (lanes, U, clusters, rays)
    by_path = {name: np.broadcast_to(value, shape)[..., used] for name, value in fields.items()}
    return Paths.of(**by_path)
