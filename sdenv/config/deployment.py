"""The fields of a deployment: where the sites stand, how far they reach, and what they know of each other."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from sdenv import limits
from sdenv.aliases import FloatArray
from sdenv.config.fields import OR_NONE, About, Need, name_or_source, none_by_name
from sdenv.files.sites import FARTHEST_M, HEIGHTS_M, Site, read_sites
from sdenv.validation import Settings, naming

DEPLOYMENTS = ("none", "road", "hexagon", "traced")
KINDS = "road, hexagon, traced or a table of sites"
HEXAGONS = (1, 7, 19)
_SECTORS_DEG = {1: (0.0,), 3: (30.0, 150.0, 270.0)}
UNIT_LOSS_DB = 100.0  # of a channel of unit gain, so that gains and SNRs are of the size that they have without sites
THERMAL_NOISE_DBM_PER_HZ = -174.0
_LEAST_EXTENT_M = 20.0  # users keep at least 10 m from every site, so none could stand between closer ones
_USUAL_DISTANCE_M = {"umi": 200.0, "uma": 500.0}
USUAL_HEIGHT_M = {"umi": 10.0, "uma": 25.0}

_DEPLOYED = Need("a deployment", lambda s, _: s.is_deployed)
_MODELLED = Need("a deployment that is not traced", lambda s, _: s.is_deployed and not s.is_traced)
_TRACED = Need("deployment traced", lambda s, _: s.is_traced)
_WITHOUT_HEIGHTS = Need(
    "a deployment that gives no heights itself",
    lambda s, _: s.deployment in ("road", "hexagon") or any(one.height_m is None for one in s.site_table),
)
_NETWORK = Need("the network task", listed=True)


class SiteRow(Settings):
    """A row of a table of sites that is given in Python or TOML."""

    x_m: Annotated[float, Field(ge=-FARTHEST_M, le=FARTHEST_M)]
    y_m: Annotated[float, Field(ge=-FARTHEST_M, le=FARTHEST_M)]
    height_m: Annotated[Annotated[float, Field(ge=HEIGHTS_M[0], le=HEIGHTS_M[1])] | None, OR_NONE] = None
    orientation_deg: Annotated[float, Field(ge=-360, le=360)] = 0.0

    @classmethod
    def _kind(cls) -> str:
        return "site"


def checked_deployment(value: Any) -> str | tuple[Site, ...]:
    """A name, a file's name, or the sites: a list of rows or of dicts, or a dict of columns."""
    if value is None or isinstance(value, str | Path):
        return name_or_source("deployment", str(value), DEPLOYMENTS)
    try:
        if hasattr(value, "keys"):
            names = list(value.keys())
            value = [dict(zip(names, row, strict=True)) for row in zip(*(value[name] for name in names), strict=True)]
        rows = [row if isinstance(row, Mapping) else _by_column(row) for row in value]
    except (TypeError, ValueError):
        raise ValueError(
            f"deployment must be {', '.join(DEPLOYMENTS)}, a file, or rows of {', '.join(Site._fields)}, "
            f"not {str(value)[:60]}"
        ) from None
    if not 1 <= len(rows) <= limits.SITES:
        raise ValueError(f"deployment must have from 1 to {limits.SITES} sites, not {len(rows)}")
    with naming("deployment"):
        return tuple(Site(**dict(SiteRow(**{str(name): cell for name, cell in row.items()}))) for row in rows)


def _angles(value: Any) -> Any:
    """A list or one number, which a command line may give as ``0,120,240``."""
    value = none_by_name(value)
    if value is None:
        return None
    try:
        return tuple(map(float, value.split(",") if isinstance(value, str) else np.atleast_1d(value)))
    except (TypeError, ValueError):
        raise ValueError(f"site_orientation_deg must be a list of angles, not {str(value)[:60]}") from None


def _by_column(row: Any) -> dict[str, Any]:
    cells = list(row)
    return dict(zip(Site._fields[: len(cells)], cells, strict=True))


def table_of(deployment: Any) -> tuple[Site, ...]:
    """The sites of a checked ``deployment``; none for a built-in one."""
    if not isinstance(deployment, str):
        return tuple(deployment)
    return () if deployment in DEPLOYMENTS else read_sites(Path(deployment))


class DeploymentSettings(Settings):
    """The sites, and the large-scale propagation between them and the users."""

    deployment: Annotated[
        str | tuple[Any, ...],
        BeforeValidator(checked_deployment),
        About(
            "Where the sites stand: road, hexagon, a table of them, or traced for the transmitters of a ray-traced "
            "channel. With none, users have no distance"
        ),
    ] = "none"
    sites: Annotated[
        int,
        Field(ge=1, le=limits.SITES),
        About(
            "The number of sites, each with its array and its users; more than one needs the network task. "
            "With sectors, it counts masts"
        ),
    ] = 1
    sectors: Annotated[
        int,
        Field(ge=1, le=3),
        About("The arrays on each mast: 1, or 3 that face 30°, 150° and 270° and are a site each"),
    ] = 1
    site_distance_m: Annotated[
        Annotated[float, Field(ge=1, le=1e6)] | None,
        OR_NONE,
        About("The distance between neighbouring sites. With none, 200 for umi and 500 for uma", "m", _MODELLED),
    ] = None
    site_height_m: Annotated[
        Annotated[float, Field(ge=HEIGHTS_M[0], le=HEIGHTS_M[1])] | None,
        OR_NONE,
        About("The height of the arrays. With none, 10 for umi and 25 for uma", "m", _WITHOUT_HEIGHTS),
    ] = None
    site_orientation_deg: Annotated[
        tuple[Annotated[float, Field(ge=-360, le=360)], ...] | None,
        BeforeValidator(_angles),
        About("For each transmitter of a trace, the azimuth that its array's x axis points to", "°", _TRACED),
    ] = None
    propagation: Annotated[
        Literal["umi", "uma"],
        About("The path loss of TR 38.901: urban micro cells in street canyons, or urban macro cells", "", _MODELLED),
    ] = "umi"
    indoor_share: Annotated[
        float, Field(ge=0, le=1), About("The chance that a user is inside a building", "", _MODELLED)
    ] = 0.0
    power_dbm: Annotated[
        float, Field(ge=-60, le=100), About("A site's transmit power over the whole band", "dBm", _DEPLOYED)
    ] = 30.0
    noise_figure_db: Annotated[
        float, Field(ge=0, le=100), About("What a user's receiver adds to the thermal noise", "dB", _DEPLOYED)
    ] = 9.0
    neighbours: Annotated[
        Annotated[int, Field(ge=0, le=limits.SITES * limits.USERS)] | None,
        OR_NONE,
        About(
            "The most users of other sites that a site hears, the strongest on average. With none, it hears all",
            "",
            _NETWORK,
        ),
    ] = None
    backhaul_delay: Annotated[
        int,
        Field(ge=1, le=1000),
        About("The age of what a site knows of the other sites' users and choices", "slots", _NETWORK),
    ] = 1
    reward_scope: Annotated[
        Literal["team", "own"],
        About("Whether each site's agent earns the mean reward of all sites, or its own site's", "", _NETWORK),
    ] = "team"

    @property
    def is_deployed(self) -> bool:
        return self.deployment != "none"

    @property
    def is_traced(self) -> bool:
        return self.deployment == "traced"

    @property
    def all_sites(self) -> int:
        """Each sector is one."""
        return self.sites * self.sectors

    def sector_orientations_deg(self, of_masts: FloatArray) -> FloatArray:
        """(all sites,) from those of the ``sites``."""
        return np.add.outer(of_masts, _SECTORS_DEG[self.sectors]).ravel()

    @property
    def site_table(self) -> tuple[Site, ...]:
        """The user's own sites; none for a built-in layout."""
        return table_of(self.deployment)

    @property
    def distance_m(self) -> float:
        """Between neighbouring sites."""
        return self.site_distance_m or _USUAL_DISTANCE_M[self.propagation]

    @property
    def height_m(self) -> float:
        """Of a site that has no height of its own."""
        return self.site_height_m or USUAL_HEIGHT_M[self.propagation]

    def link_budget_db(self, bandwidth_hz: float) -> float:
        """The transmit power over the noise, behind a loss of `UNIT_LOSS_DB`."""
        noise_dbm = THERMAL_NOISE_DBM_PER_HZ + 10 * np.log10(bandwidth_hz) + self.noise_figure_db
        return float(self.power_dbm - UNIT_LOSS_DB - noise_dbm)

    @model_validator(mode="after")
    def _sites_fit(self) -> Self:
        if self.sectors not in _SECTORS_DEG:
            raise ValueError(f"sectors must be 1 or 3, not {self.sectors}; a table of sites can hold any arrays")
        if self.all_sites > 1 and not self.is_deployed:
            several = f"sites={self.sites}" if self.sites > 1 else f"sectors={self.sectors}"
            raise ValueError(f"{several} needs a deployment: {KINDS}")
        if self.all_sites > limits.SITES:
            raise ValueError(f"{self.sites} masts of {self.sectors} sectors are over the limit of {limits.SITES} sites")
        if self.deployment == "hexagon" and self.sites not in HEXAGONS:
            raise ValueError(f"a hexagon has 1, 7 or 19 sites, not sites={self.sites}")
        if not isinstance(self.deployment, str):
            self.check_table(self.deployment)
        return self

    def check_table(self, table: tuple[Site, ...]) -> None:
        if len(table) != self.sites:
            raise ValueError(f"deployment lists {len(table)} sites, but sites is {self.sites}; leave sites out")
        for index, site in enumerate(table):
            if site in table[:index]:
                raise ValueError(f"deployment: sites {table.index(site)} and {index} are the same; delete one")
        places = np.array([complex(site.x_m, site.y_m) for site in table])
        extent_m = np.abs(places[:, None] - places).max()
        if 0 < extent_m < _LEAST_EXTENT_M:
            raise ValueError(
                f"deployment: all sites lie within {extent_m:.2g} m of each other, as if in degrees or kilometres; "
                "give metres on a map, or for arrays on one mast the very same x_m and y_m"
            )
