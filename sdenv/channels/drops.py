"""Drops: an episode's users on the map, and their large-scale loss to every site."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sdenv.aliases import BoolArray, ComplexArray, FloatArray, IntArray
from sdenv.backends import READABLE, Backend
from sdenv.channels import path_loss
from sdenv.channels.paths import Paths
from sdenv.channels.sites import SiteMap
from sdenv.config.deployment import UNIT_LOSS_DB, DeploymentSettings
from sdenv.config.groups import Frame
from sdenv.randomness import Draws, Stream

_MOST_ROUNDS = 200  # of drawing twice the users that are needed


@dataclass(frozen=True)
class Drop:
    """One episode's large-scale picture, for S sites and N users in all. Site 0's users come first, and so on.

    With wrap-around, distances and directions are from the nearest copy of each site.

    Args:
        site_position_m: (S, 3) x, y and height.
        user_position_m: (N, 3) x, y and height.
        serving_site: (N,) the site that a user belongs to, which is the one with the least loss.
        indoor: (N,) whether a user is inside a building.
        loss_db: (S, N) path loss, shadowing and walls, without antennas.
        distance_m: (S, N) along the ground.
        azimuth_deg: (S, N) of the user as the site sees it, anticlockwise from the map's x axis, from -180 to 180.
        zenith_deg: (S, N) likewise; 90 is the horizon, and more is below it.
        los: (S, N) whether there is a line of sight.
    """

    site_position_m: FloatArray
    user_position_m: FloatArray
    serving_site: IntArray
    indoor: BoolArray
    loss_db: FloatArray
    distance_m: FloatArray
    azimuth_deg: FloatArray
    zenith_deg: FloatArray
    los: BoolArray


class _Users(NamedTuple):
    """The first three are (lanes, users), and the others (lanes, users, S), for the link to each site."""

    place: ComplexArray
    height_m: FloatArray
    indoor: BoolArray
    offset: ComplexArray  # from the site's nearest copy
    los: BoolArray
    loss_db: FloatArray
    zenith_deg: FloatArray


class Deployment:
    """Draws users uniformly over the map, until each site has its number of those who have the least loss to it."""

    def __init__(self, settings: DeploymentSettings, frame: Frame, backend: Backend = READABLE) -> None:
        self.map = SiteMap.of(settings)
        self._model = path_loss.URBAN_MODELS[settings.propagation]
        self._indoor_share = settings.indoor_share
        self._sites = settings.sites
        self._users = frame.users
        self._ghz = frame.carrier_hz / 1e9
        self._backend = backend
        if self.map.distance_m < 2.2 * self._model.nearest_m:
            raise ValueError(
                f"site_distance_m={self.map.distance_m:g} leaves no room for users, who keep "
                f"{self._model.nearest_m:g} m from every site in {settings.propagation}"
            )
        lowest, highest = path_loss.FREQUENCIES_GHZ
        if not lowest <= self._ghz <= highest:
            warnings.warn(
                f"carrier_hz={frame.carrier_hz:g} lies outside the {lowest:g} to {highest:g} GHz of TR 38.901, so the "
                "path loss is extrapolated",
                stacklevel=1,
            )

    def drop(self, key: int) -> Drop:
        """Of the episode with that random key."""
        users = _Users._make(values[0].T for values in self._users_of([key]))
        return Drop(
            site_position_m=np.column_stack([self.map.place.real, self.map.place.imag, self.map.height_m]),
            user_position_m=np.column_stack([users.place.real, users.place.imag, users.height_m]),
            serving_site=np.arange(self._sites).repeat(self._users),
            indoor=users.indoor,
            loss_db=users.loss_db,
            distance_m=np.abs(users.offset),
            azimuth_deg=np.angle(users.offset, deg=True),
            zenith_deg=users.zenith_deg,
            los=users.los,
        )

    def aimed(self, paths: Paths, keys: Sequence[int]) -> Paths:
        """``paths`` (lanes · S, N, P) of unit power around the x axis, turned to each user and weakened by its loss."""
        users = self._users_of(keys)

        def by_site(values: FloatArray) -> FloatArray:
            return values.mT.reshape(*paths.gain.shape[:2], 1)

        power = by_site(10 ** ((UNIT_LOSS_DB - users.loss_db) / 10))
        azimuth = by_site(np.angle(users.offset, deg=True) - self.map.orientation_deg)
        return replace(
            paths,
            azimuth_deg=paths.azimuth_deg + azimuth,
            zenith_deg=np.clip(paths.zenith_deg + by_site(users.zenith_deg) - 90, 0, 180),
            gain=paths.gain * np.sqrt(power),
            gain_phi=paths.gain_phi * np.sqrt(power),
            fading_power=paths.fading_power * power,
            fading_power_phi=paths.fading_power_phi * power,
        )

    def _users_of(self, keys: Sequence[int]) -> _Users:
        """All N of each lane. They do not depend on how many more rounds the other lanes need."""
        draws = Draws(keys, Stream.DROP, self._backend)
        found = np.zeros((len(keys), self._sites), int)
        users = None
        for _ in range(_MOST_ROUNDS):
            candidates, allowed = self._candidates(draws)
            site = candidates.loss_db.argmin(-1)
            joins = (site[..., None] == np.arange(self._sites)) & allowed[..., None]
            earlier = found[:, None] + joins.cumsum(1) - 1
            lane, candidate, site = np.nonzero(joins & (earlier < self._users))
            user = site * self._users + earlier[lane, candidate, site]
            if users is None:
                shape = len(keys), self._sites * self._users
                users = _Users._make(np.empty(shape + values.shape[2:], values.dtype) for values in candidates)
            for kept, values in zip(users, candidates, strict=True):
                kept[lane, user] = values[lane, candidate]
            found += joins.sum(1)
            if found.min() >= self._users:
                return users
        raise ValueError(
            f"deployment: site {found.min(0).argmin()} is the strongest almost nowhere, so it finds no {self._users} "
            "users; move it, or raise site_distance_m"
        )

    def _candidates(self, draws: Draws) -> tuple[_Users, BoolArray]:
        """Independent users, and whether each stands where users may."""
        model = self._model
        count = 2 * self._sites * self._users
        of_home, *of_place, of_indoor, of_wall, of_building, of_floor = np.moveaxis(draws.uniform(7, count), 1, 0)
        home = (self._sites * of_home).astype(int)
        from_home = self.map.around_a_site(*of_place)
        place = self.map.place[home] + from_home
        offset = self.map.offsets(place)
        distance = np.abs(offset)
        # The areas around the sites overlap, so each keeps only what is nearest to it
        in_own_cell = (distance.argmin(-1) == home) & (distance.min(-1) > np.abs(from_home) - 1e-6)
        allowed = in_own_cell & (distance.min(-1) >= model.nearest_m)

        indoor = of_indoor < self._indoor_share
        height = np.where(indoor, path_loss.floor_height_m(of_building, of_floor), path_loss.OUTDOOR_HEIGHT_M)
        depth = indoor * path_loss.DEEPEST_INDOORS_M * draws.uniform(count, 2).min(-1)
        wall_db = path_loss.wall_loss_db(self._ghz, of_wall < 0.5, draws.normal(count))
        building_db = indoor * wall_db + path_loss.INDOOR_DB_PER_M * depth

        user_height = height[..., None]
        los = draws.uniform(count, self._sites) < model.los_chance(distance - depth[..., None], user_height)
        shadow_db = model.shadowing_db(los, indoor[..., None]) * draws.normal(count, self._sites)
        outdoor_db = model.loss_db(distance, self.map.height_m, user_height, self._ghz, los)
        loss_db = outdoor_db + shadow_db + building_db[..., None]
        zenith_deg = np.degrees(np.arctan2(distance, user_height - self.map.height_m))
        return _Users(place, height, indoor, offset, los, loss_db, zenith_deg), allowed
