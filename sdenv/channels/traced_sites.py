"""A deployment whose sites are the transmitters of a ray trace, and whose users are its receivers."""

from dataclasses import dataclass

import numpy as np

from sdenv.aliases import FloatArray, IntArray
from sdenv.antenna.mounting import element_gain_db
from sdenv.channels.association import serving_site
from sdenv.channels.paths import Paths
from sdenv.channels.traced import distinct, fading_paths, path_powers, trace_at_carrier
from sdenv.config.deployment import UNIT_LOSS_DB
from sdenv.config.scenario import Scenario
from sdenv.files.channels.splits import scattered
from sdenv.files.rays.traces import EVERY, chosen_transmitters
from sdenv.intervals import Pool
from sdenv.phy.arithmetic import ratio
from sdenv.randomness import Draws, Stream


@dataclass(frozen=True)
class TracedDrop:
    """One episode's users in a ray trace, for S sites and N users in all. Site 0's users come first, and so on.

    Args:
        site_position_m: (S, 3) x, y and height; None unless the file has them.
        user_position_m: (N, 3) likewise.
        serving_site: (N,) the site that a user belongs to.
        receiver: (N,) each user's place among the file's.
        loss_db: (S, N) of all paths' powers together, without antennas; infinite where there is no path.
        departure_deg: (N,) the azimuth at which a user's strongest path leaves its own site.
    """

    site_position_m: FloatArray | None
    user_position_m: FloatArray | None
    serving_site: IntArray
    receiver: IntArray
    loss_db: FloatArray
    departure_deg: FloatArray


class TracedDeployment:
    """Each site draws its users from those who choose it. The split divides all the file's, whoever serves them."""

    def __init__(self, scenario: Scenario) -> None:
        s = self._scenario = scenario
        path = s.trace_path
        self._trace = trace = trace_at_carrier(path, EVERY, s.carrier_hz)
        masts = chosen_transmitters(path, trace.names, EVERY if s.transmitter is None else s.transmitter)
        if len(masts) != s.sites:
            raise ValueError(f"{path}: gives {len(masts)} transmitters, but sites is {s.sites}; leave sites out")
        powers = path_powers(trace.fields)
        self._gain = powers.sum(-1)  # (users, transmitters)
        if self._gain.max() > 1:
            raise ValueError(
                f"{path}: a user receives {self._gain.max():.3g} times the power that is sent, so these gains are "
                "not absolute, as deployment='traced' needs"
            )
        every_orientation = s.sector_orientations_deg(self._mast_orientations_deg(masts))
        played = np.add.outer(s.sectors * np.array(masts), np.arange(s.sectors)).ravel()
        self._mast = played // s.sectors
        self.orientation_deg = every_orientation[played]
        site = self._chosen_site(powers, every_orientation)
        in_split = scattered(len(site), *s.used_part)
        self._pools = [in_split[site[in_split] == one] for one in played]
        counts = [len(pool) for pool in self._pools]
        if min(counts) < s.users:
            raise ValueError(
                f"{path}: users is {s.users}, but in split {s.used_part[0]!r} the sites are the strongest for "
                f"{', '.join(map(str, counts))} users (its transmitters are {', '.join(trace.names)}); lower users, "
                "or trace more"
            )
        self.pool = Pool(min(counts), s.users, "ray-traced users at the site with the fewest")
        self.paths = powers.shape[-1]

    def draw(self, draws: Draws) -> Paths:
        """Paths (lanes · S, N, P), at azimuths from each site's own axis."""
        links = self._users_of(draws)[:, None], self._mast[:, None]
        fields = {name: values[links] for name, values in self._trace.fields.items()}
        fields["azimuth_deg"] = fields["azimuth_deg"] - self.orientation_deg[:, None, None]
        by_row = {name: values.reshape(-1, *values.shape[2:]) for name, values in fields.items()}
        return fading_paths(by_row, 10 ** (-UNIT_LOSS_DB / 10))

    def drop(self, key: int) -> TracedDrop:
        """Of the episode with that random key."""
        trace = self._trace
        (users,) = self._users_of(Draws([key], Stream.PATHS))
        serving = np.arange(len(self._mast)).repeat(self._scenario.users)
        own = {name: values[users, self._mast[serving]] for name, values in trace.fields.items()}
        receiver = trace.user[users]
        with np.errstate(divide="ignore"):
            loss_db = -10 * np.log10(self._gain[users, self._mast[:, None]])
        return TracedDrop(
            site_position_m=None if trace.transmitter_position_m is None else trace.transmitter_position_m[self._mast],
            user_position_m=None if trace.user_position_m is None else trace.user_position_m[receiver],
            serving_site=serving,
            receiver=receiver,
            loss_db=loss_db,
            departure_deg=own["azimuth_deg"][np.arange(len(users)), path_powers(own).argmax(-1)],
        )

    def nearness(self) -> FloatArray:
        """(S, S): how strong two sites are at each other's users, beside those users' own."""
        gains = [self._gain[pool][:, self._mast] for pool in self._pools]
        relative = np.array([(gain / gain[:, [site]]).mean(0) for site, gain in enumerate(gains)])
        return relative + relative.T

    def _users_of(self, draws: Draws) -> IntArray:
        """(lanes, N) rows of the trace."""
        users = self._scenario.users
        chosen = [[pool[distinct(rng, len(pool), users)] for pool in self._pools] for rng in draws.generators]
        return np.reshape(chosen, (draws.lanes, -1))

    def _mast_orientations_deg(self, played: list[int]) -> FloatArray:
        """Of all the file's transmitters."""
        given = self._scenario.site_orientation_deg
        orientation = np.zeros(len(self._trace.names))
        if given is None:
            return orientation
        if len(given) == len(orientation):
            return np.array(given)
        if len(given) != len(played):
            raise ValueError(f"site_orientation_deg has {len(given)} angles, for {len(orientation)} transmitters")
        orientation[played] = given
        return orientation

    def _chosen_site(self, powers: FloatArray, orientation_deg: FloatArray) -> IntArray:
        """(users,) among the sectors of all the file's transmitters."""
        s = self._scenario
        fields = self._trace.fields
        mast = np.arange(len(orientation_deg)) // s.sectors
        gain, facing = np.empty((2, len(powers), len(mast)))
        for site, one in enumerate(mast):
            aside_deg = fields["azimuth_deg"][:, one] - orientation_deg[site] - s.orientation_deg
            weighted = powers[:, one] * 10 ** (element_gain_db(s, aside_deg, fields["zenith_deg"][:, one]) / 10)
            gain[:, site] = weighted.sum(-1)
            facing[:, site] = ratio((powers[:, one] * np.cos(np.radians(aside_deg))).sum(-1), self._gain[:, one])
        return serving_site(gain, facing, mast)
