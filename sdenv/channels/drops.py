"""Drops: an episode's users on the map, and their large-scale loss to every site."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sdenv.aliases import BoolArray, ComplexArray, FloatArray, IntArray
from sdenv.antenna.mounting import element_gain_db
from sdenv.backends import READABLE, Backend
from sdenv.channels import path_loss
from sdenv.channels.association import serving_site
from sdenv.channels.models import channel_model
from sdenv.channels.paths import Paths
from sdenv.channels.sites import SiteMap
from sdenv.config.deployment import UNIT_LOSS_DB, USUAL_HEIGHT_M
from sdenv.config.groups import ChannelSettings, Frame, part
from sdenv.config.scenario import Scenario
from sdenv.randomness import Draws, Stream, site_keys

_MOST_ROUNDS = 200  # of drawing twice the users that are needed
_HEIGHT_FACTOR = 2.0  # the standard gives one height of mast, and no range


@dataclass(frozen=True)
class Drop:
    """One episode's large-scale picture, for S sites and N users in all. Site 0's users come first, and so on.

    With wrap-around, distances and directions are from the nearest copy of each site.

    Args:
        site_position_m: (S, 3) x, y and height.
        user_position_m: (N, 3) x, y and height.
        serving_site: (N,) the site that a user belongs to, which is the strongest, and on its mast faces it best.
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
    """Draws users uniformly over the map, until each site has its number of those who choose it."""

    pool = None

    def __init__(self, scenario: Scenario, backend: Backend = READABLE) -> None:
        s = scenario
        self.map = SiteMap.of(s)
        self.orientation_deg = self.map.orientation_deg
        self._scenario = s
        self._model = path_loss.URBAN_MODELS[s.propagation]
        self._mast = self.map.mast
        self._sites = s.all_sites
        self._users = s.users
        self._ghz = s.carrier_hz / 1e9
        self._backend = backend
        if self.map.distance_m < 2.2 * self._model.nearest_m:
            raise ValueError(
                f"site_distance_m={self.map.distance_m:g} leaves no room for users, who keep "
                f"{self._model.nearest_m:g} m from every site in {s.propagation}"
            )
        lowest, highest = path_loss.FREQUENCIES_GHZ
        if not lowest <= self._ghz <= highest:
            _warn_of_extrapolation(f"carrier_hz={s.carrier_hz:g} lies outside the {lowest:g} to {highest:g} GHz")
        usual_m = USUAL_HEIGHT_M[s.propagation]
        for height_m in set(self.map.height_m.tolist()):
            if not usual_m / _HEIGHT_FACTOR <= height_m <= usual_m * _HEIGHT_FACTOR:
                _warn_of_extrapolation(
                    f"a mast of {height_m:g} m is far from the {usual_m:g} m in the {s.propagation} model"
                )
        unshadowed = part(s, ChannelSettings, shadowing_db=0.0)  # the drop has its own
        self._spread = channel_model(unshadowed, part(s, Frame, users=s.all_users), s, centred=True)
        self.paths = self._spread.paths

    def nearness(self) -> FloatArray:
        return self.map.nearness()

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

    def draw(self, draws: Draws) -> Paths:
        """Paths (lanes · S, N, P), at azimuths from each site's own axis."""
        users = self._users_of(draws.keys)
        paths = self._shared_on_masts(self._spread.draw(draws.of(site_keys(draws.keys, self._sites))))

        def by_site(values: FloatArray) -> FloatArray:
            return values.mT.reshape(*paths.gain.shape[:2], 1)

        power = by_site(10 ** ((UNIT_LOSS_DB - users.loss_db) / 10))
        azimuth = by_site(np.angle(users.offset, deg=True) - self.orientation_deg)
        return replace(
            paths,
            azimuth_deg=paths.azimuth_deg + azimuth,
            zenith_deg=np.clip(paths.zenith_deg + by_site(users.zenith_deg) - 90, 0, 180),
            gain=paths.gain * np.sqrt(power),
            gain_phi=paths.gain_phi * np.sqrt(power),
            fading_power=paths.fading_power * power,
            fading_power_phi=paths.fading_power_phi * power,
        )

    def _shared_on_masts(self, paths: Paths) -> Paths:
        """A mast's arrays see the same directions and delays, each with its own gains (TR 38.901, 7.5)."""
        if len(set(self._mast)) == self._sites:
            return paths
        first = np.add.outer(np.arange(0, len(paths.gain), self._sites), self._mast).ravel()
        return replace(paths, **{name: value[first] for name, value in vars(paths).items() if "gain" not in name})

    def _users_of(self, keys: Sequence[int]) -> _Users:
        """All N of each lane. They do not depend on how many more rounds the other lanes need."""
        draws = Draws(keys, Stream.DROP, self._backend)
        of_links = Draws(keys, Stream.LINKS, self._backend)
        found = np.zeros((len(keys), self._sites), int)
        users = None
        for _ in range(_MOST_ROUNDS):
            candidates, allowed = self._candidates(draws, of_links)
            site = self._chosen_site(candidates, of_links)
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
                self._check_distances(users)
                return users
        raise ValueError(
            f"deployment: site {found.min(0).argmin()} is the strongest almost nowhere, so it finds no {self._users} "
            "users; move it, or raise site_distance_m"
        )

    def _check_distances(self, users: _Users) -> None:
        user = np.arange(self._sites * self._users)
        if np.abs(users.offset[:, user, user // self._users]).max() > path_loss.LONGEST_LINK_M:
            _warn_of_extrapolation(f"users are served from beyond the {path_loss.LONGEST_LINK_M / 1000:g} km")

    def _chosen_site(self, users: _Users, of_links: Draws) -> IntArray:
        s = self._scenario
        aside_deg = np.angle(users.offset, deg=True) - self.orientation_deg - s.orientation_deg
        gain_db = element_gain_db(s, aside_deg, users.zenith_deg) - users.loss_db
        # Arrays that face the same way share their users
        facing = np.cos(np.radians(aside_deg)) + 1e-9 * of_links.uniform(*aside_deg.shape[1:])
        return serving_site(gain_db, facing, self._mast)

    def _candidates(self, draws: Draws, of_links: Draws) -> tuple[_Users, BoolArray]:
        """Independent users, and whether each stands where users may."""
        model = self._model
        count = 2 * self._sites * self._users
        of_home, *of_place, of_indoor, of_wall, of_building, of_floor = np.moveaxis(draws.uniform(7, count), 1, 0)
        masts = np.unique(self._mast)
        home = masts[(len(masts) * of_home).astype(int)]
        from_home = self.map.around_a_site(*of_place)
        place = self.map.place[home] + from_home
        offset = self.map.offsets(place)
        distance = np.abs(offset)
        # The areas around the sites overlap, so each keeps only what is nearest to it
        in_own_cell = (distance.argmin(-1) == home) & (distance.min(-1) > np.abs(from_home) - 1e-6)
        allowed = in_own_cell & (distance.min(-1) >= model.nearest_m)

        def by_mast(draw: Callable[..., FloatArray]) -> FloatArray:
            return draw(count, self._sites)[..., self._mast]

        indoor = of_indoor < self._scenario.indoor_share
        height = np.where(indoor, path_loss.floor_height_m(of_building, of_floor), path_loss.OUTDOOR_HEIGHT_M)
        depth = indoor[..., None] * path_loss.depth_m(self._ghz, draws.uniform(count, 2), by_mast(of_links.uniform))
        wall_db = indoor * path_loss.wall_loss_db(self._ghz, of_wall < 0.5, draws.normal(count))
        building_db = wall_db[..., None] + path_loss.INDOOR_DB_PER_M * depth

        user_height = height[..., None]
        los = by_mast(draws.uniform) < model.los_chance(distance - depth, user_height)
        shadow_db = model.shadowing_db(los, indoor[..., None]) * by_mast(draws.normal)
        ground = model.environment_height(distance, user_height, by_mast(of_links.uniform))
        outdoor_db = model.loss_db(distance, self.map.height_m, user_height, self._ghz, los, ground)
        loss_db = outdoor_db + shadow_db + building_db
        zenith_deg = np.degrees(np.arctan2(distance, user_height - self.map.height_m))
        return _Users(place, height, indoor, offset, los, loss_db, zenith_deg), allowed


def _warn_of_extrapolation(cause: str) -> None:
    warnings.warn(f"{cause} of TR 38.901, so the path loss is extrapolated", stacklevel=1)
