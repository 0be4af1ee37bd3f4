"""The large-scale loss of 3GPP TR 38.901 (section 7.4) for urban micro (UMi) and macro (UMa) cells.

Distances and heights are in metres, frequencies in GHz and losses in dB. All arguments broadcast.
"""

from typing import NamedTuple

import numpy as np

from sdenv.aliases import BoolArray, FloatArray

OUTDOOR_HEIGHT_M = 1.5
FREQUENCIES_GHZ = (0.5, 100.0)  # that the formulas were fitted for
DEEPEST_INDOORS_M = 25.0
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
        self, distance: FloatArray, site_height: FloatArray, user_height: FloatArray, ghz: float, los: BoolArray
    ) -> FloatArray:
        """Over a ``distance`` along the ground, without shadowing or walls."""
        rise = site_height - user_height
        decades = np.log10(np.hypot(distance, rise))
        at_one_metre = self.los_db + 20 * np.log10(ghz)
        breakpoint_m = 4 * (site_height - 1) * (user_height - 1) * ghz / _LIGHT_M_PER_NS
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
        if not self.sees_over_roofs:
            return chance
        above_roofs = (np.maximum(user_height - 13, 0) / 10) ** 1.5
        bonus = 1.25 * above_roofs * (distance / 100) ** 3 * np.exp(-distance / 150)
        return np.minimum(chance * (1 + bonus), 1)

    def shadowing_db(self, los: BoolArray, indoor: BoolArray) -> FloatArray:
        """The standard deviation of the log-normal shadowing."""
        outdoors = np.where(los, self.los_shadowing_db, self.nlos_shadowing_db)
        return np.where(indoor, _INDOOR_SHADOWING_DB, outdoors)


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


def wall_loss_db(ghz: float, coated: BoolArray, normal: FloatArray) -> FloatArray:
    """Table 7.4.3-2: a concrete wall with 30 % plain glass, or 70 % ``coated`` glass, for standard ``normal`` draws."""
    glass_share = np.where(coated, 0.7, 0.3)
    glass_db = np.where(coated, 23 + 0.3 * ghz, 2 + 0.2 * ghz)
    concrete_db = 5 + 4 * ghz
    passed = glass_share * 10 ** (-glass_db / 10) + (1 - glass_share) * 10 ** (-concrete_db / 10)
    return 5 - 10 * np.log10(passed) + np.where(coated, 6.5, 4.4) * normal


def floor_height_m(of_building: FloatArray, of_floor: FloatArray) -> FloatArray:
    """An indoor user's height, from two uniform draws: its building has 4 to 8 floors, and it is on any of them."""
    floors = 4 + np.floor(5 * of_building)
    return OUTDOOR_HEIGHT_M + 3 * np.floor(floors * of_floor)
