"""Where the sites stand. A position on the map is a complex number, x + jy in metres."""

from typing import NamedTuple

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray, IntArray
from sdenv.config.deployment import DeploymentSettings

ROADSIDE_M = (5.0, 20.0)  # how far users are from the line of the sites
_SIXTHS = np.exp(1j * np.pi / 3 * np.arange(6))
# By the number of sites: the rings around the middle one
_RINGS = {1: 0, 7: 1, 19: 2}


class SiteMap(NamedTuple):
    """Each sector is one of the S sites."""

    place: ComplexArray  # (S,)
    height_m: FloatArray  # (S,)
    orientation_deg: FloatArray  # (S,)
    distance_m: float  # between neighbours
    copies: ComplexArray  # the shifts by which the map repeats (wrap-around); the first is 0
    is_road: bool

    @classmethod
    def of(cls, settings: DeploymentSettings) -> "SiteMap":
        count = settings.sites
        distance = settings.distance_m
        height = np.full(count, settings.height_m)
        orientation = np.zeros(count)
        if settings.deployment == "road":
            place = distance * np.arange(count) + 0j
            copies = distance * count * np.array([0j, 1, -1])
        elif settings.deployment == "hexagon":
            rings = _RINGS[count]
            place = distance * np.concatenate([[0], _SIXTHS, _second_ring()])[:count]
            copies = distance * np.append(0, (rings + 1 + rings * _SIXTHS[1]) * _SIXTHS)
        else:
            table = settings.site_table
            settings.check_table(table)
            place = np.array([complex(site.x_m, site.y_m) for site in table])
            height = np.array([site.height_m or settings.height_m for site in table])
            orientation = np.array([site.orientation_deg for site in table])
            copies = np.zeros(1, complex)
        sectors = settings.sectors
        turned = settings.sector_orientations_deg(orientation)
        return cls(
            place.repeat(sectors), height.repeat(sectors), turned, distance, copies, settings.deployment == "road"
        )

    @property
    def mast(self) -> IntArray:
        """(S,): the first site at each one's place."""
        return (self.place[:, None] == self.place).argmax(1)

    def around_a_site(self, first: FloatArray, second: FloatArray) -> ComplexArray:
        """Offsets from a site that are uniform over an area which holds its cell, from two uniform draws."""
        if not self.is_road:
            to_corner_m = self.distance_m / 3**0.5
            return to_corner_m * np.sqrt(first) * np.exp(2j * np.pi * second)
        nearest, farthest = ROADSIDE_M
        across = 2 * second - 1
        aside = np.copysign(nearest, across) + (farthest - nearest) * across
        return self.distance_m * (first - 0.5) + 1j * aside

    def offsets(self, points: ComplexArray) -> ComplexArray:
        """(..., S) from the nearest copy of each site to the ``points`` (...)."""
        direct = points[..., None] - self.place
        nearest = direct
        for shift in self.copies[1:]:
            shifted = direct - shift
            nearest = np.where(np.abs(shifted) < np.abs(nearest), shifted, nearest)
        return nearest

    def nearness(self) -> FloatArray:
        """(S, S): roughly how much two sites disturb each other."""
        return 1 / (1 + np.abs(self.offsets(self.place))) ** 4


def _second_ring() -> ComplexArray:
    corners = 2 * _SIXTHS
    edges = _SIXTHS + np.roll(_SIXTHS, -1)
    return np.column_stack([corners, edges]).ravel()
