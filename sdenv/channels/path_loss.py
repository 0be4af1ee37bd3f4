"""The large-scale loss of 3GPP TR 38.901, Release 19 (section 7.4), for urban micro (UMi) and macro (UMa) cells.

Distances and heights are in metres, frequencies in GHz and losses in dB. All arguments broadcast.
"""

from typing import NamedTuple

import numpy as np

from sdenv.aliases import BoolArray, FloatArray
from sdenv.phy.arithmetic import ratio

OUTDOOR_HEIGHT_M = 1.5
FREQUENCIES_GHZ = (0.5, 100.0)  # that the formulas were fitted for
LONGEST_LINK_M = 5000.0  # likewise
_OLD_WALLS_BELOW_GHZ = 6.0  # table 7.4.3-3 holds there
_DEEPEST_INDOORS_M = 25.0
INDOOR_DB_PER_M = 0.5
_INDOOR_SHADOWING_DB = 7.0
_ALWAYS_IN_SIGHT_M = 18.0
_LIGHT_M_PER_NS = 0.3


class UrbanModel(NamedTuple):
    """The constants of tables 7.4.1-1 and 7.4.2-1. A slope is in dB for each decade."""

    nearest_m: float  # that a user comes to a site
    los_db: float
    los_slope: float
    breakpoint_slope: float
    nlos_db: float
    nlos_slope: float
    nlos_frequency_slope: float
    nlos_db_per_m_up: float
    sight_decay_m: float
    sees_over_roofs: bool
    los_shadowing_db: float
    nlos_shadowing_db: float

    def loss_db(
        self,
        distance: FloatArray,
        site_height: FloatArray,
        user_height: FloatArray,
        ghz: float,
        los: BoolArray,
        ground: FloatArray | float = 1.0,
    ) -> FloatArray:
        """Over a ``distance`` along the ground, without shadowing or walls. See `environment_height` for ``ground``."""
        rise = site_height - user_height
        decades = np.log10(np.hypot(distance, rise))
        at_one_metre = self.los_db + 20 * np.log10(ghz)
        breakpoint_m = 4 * (site_height - ground) * (user_height - ground) * ghz / _LIGHT_M_PER_NS
        near = at_one_metre + self.los_slope * decades
        far = at_one_metre + 40 * decades - self.breakpoint_slope * np.log10(breakpoint_m**2 + rise**2)
        in_sight = np.where(distance < breakpoint_m, near, far)

        hidden = self.nlos_db + self.nlos_slope * decades + self.nlos_frequency_slope * np.log10(ghz)
        hidden = hidden - self.nlos_db_per_m_up * (user_height - OUTDOOR_HEIGHT_M)
        return np.where(los, in_sight, np.maximum(in_sight, hidden))

    def los_chance(self, outdoor_distance: FloatArray, user_height: FloatArray) -> FloatArray:
        """The chance of a line of sight (LOS)."""
        distance = np.maximum(outdoor_distance, _ALWAYS_IN_SIGHT_M)
        certain = _ALWAYS_IN_SIGHT_M / distance
        chance = certain + np.exp(-distance / self.sight_decay_m) * (1 - certain)
        return np.minimum(chance * (1 + self._over_roofs(distance, user_height)), 1)

    def environment_height(self, distance: FloatArray, user_height: FloatArray, uniform: FloatArray) -> FloatArray:
        """For ``uniform`` draws: the street at 1 m, or a roof at 12, 15, … m that lies below the user."""
        odds = self._over_roofs(distance, user_height)
        roofs = np.floor((user_height - OUTDOOR_HEIGHT_M - 9) / 3)
        beyond_street = uniform * (1 + odds) - 1
        return np.where(beyond_street > 0, 12 + 3 * np.floor(roofs * ratio(beyond_street, odds)), 1.0)

    def shadowing_db(self, los: BoolArray, indoor: BoolArray) -> FloatArray:
        """The standard deviation of the log-normal shadowing."""
        outdoors = np.where(los, self.los_shadowing_db, self.nlos_shadowing_db)
        return np.where(indoor, _INDOOR_SHADOWING_DB, outdoors)

    def _over_roofs(self, distance: FloatArray, user_height: FloatArray) -> FloatArray:
        """The standard's C, by which a user on a high floor is more often in sight."""
        above_roofs = self.sees_over_roofs * (np.maximum(user_height - 13, 0) / 10) ** 1.5
        return 1.25 * above_roofs * (distance > _ALWAYS_IN_SIGHT_M) * (distance / 100) ** 3 * np.exp(-distance / 150)


URBAN_MODELS = {
    "umi": UrbanModel(
        nearest_m=10.0,
        los_db=32.4,
        los_slope=21.0,
        breakpoint_slope=9.5,
        nlos_db=22.4,
        nlos_slope=35.3,
        nlos_frequency_slope=21.3,
        nlos_db_per_m_up=0.3,
        sight_decay_m=36.0,
        sees_over_roofs=False,
        los_shadowing_db=4.0,
        nlos_shadowing_db=7.82,
    ),
    "uma": UrbanModel(
        nearest_m=35.0,
        los_db=28.0,
        los_slope=22.0,
        breakpoint_slope=9.0,
        nlos_db=13.54,
        nlos_slope=39.08,
        nlos_frequency_slope=20.0,
        nlos_db_per_m_up=0.6,
        sight_decay_m=63.0,
        sees_over_roofs=True,
        los_shadowing_db=4.0,
        nlos_shadowing_db=6.0,
    ),
}


def depth_m(ghz: float, of_user: FloatArray, of_link: FloatArray) -> FloatArray:
    """How far indoors a link runs, from two uniform draws for its user (..., 2) and one for each link (..., S)."""
    return _DEEPEST_INDOORS_M * (of_link if ghz < _OLD_WALLS_BELOW_GHZ else of_user.min(-1, keepdims=True))


def wall_loss_db(ghz: float, coated: BoolArray, normal: FloatArray) -> FloatArray:
    """Table 7.4.3-2: a concrete wall with 30 % plain glass, or 70 % ``coated`` glass, for standard ``normal`` draws."""
    if ghz < _OLD_WALLS_BELOW_GHZ:
        return np.full(coated.shape, 20.0)
    glass_share = np.where(coated, 0.7, 0.3)
    glass_db = np.where(coated, 25.4 + 0.11 * ghz, 2 + 0.2 * ghz)
    concrete_db = 5 + 4 * ghz
    passed = glass_share * 10 ** (-glass_db / 10) + (1 - glass_share) * 10 ** (-concrete_db / 10)
    return 5 - 10 * np.log10(passed) + np.where(coated, 6.5, 4.4) * normal


def floor_height_m(of_building: FloatArray, of_floor: FloatArray) -> FloatArray:
    """An indoor user's height, from two uniform draws: its building has 4 to 8 floors, and it is on any of them."""
    floors = 4 + np.floor(5 * of_building)
    return OUTDOOR_HEIGHT_M + 3 * np.floor(floors * of_floor)
