"""From a scenario's array fields to the kind of antenna that they describe."""

import warnings
from functools import lru_cache

import numpy as np

from sdenv.antenna.interface import Design
from sdenv.antenna.measured.embedded import Measured
from sdenv.antenna.models.modelled import Modelled
from sdenv.antenna.mounting import Turned, mounted_axes
from sdenv.antenna.networks.matching import Matched, Users
from sdenv.antenna.networks.ports import Ports
from sdenv.config.array import ArraySettings
from sdenv.config.groups import part
from sdenv.files import arrays
from sdenv.files.caching import stamp


def open_design(
    settings: ArraySettings, carrier_hz: float, users: Users | None = None, has_paths: bool = True
) -> Design:
    """The antenna that ``settings`` describe, behind its matching network if it has one.

    Per-port matching is tuned for ``users``, or without them for users all around the horizon. ``has_paths`` is
    False where the channels are recorded matrices, which need only the antenna's ports and not its patterns.
    """
    design: Design
    axes = mounted_axes(settings.facing if settings.patterns else "+x", settings.downtilt_deg)
    if not has_paths:
        design = Ports(settings, carrier_hz)
    elif settings.patterns is None:
        design = Modelled(settings, carrier_hz)
    else:
        touchstone_stamp = stamp(arrays.touchstone_path(settings.touchstone)) if settings.touchstone else None
        patterns_stamp = stamp(arrays.patterns_path(settings.patterns))
        as_filed = part(settings, ArraySettings, facing="+x", downtilt_deg=0.0)
        measured = _cached_measured(as_filed, carrier_hz, patterns_stamp, touchstone_stamp)
        for assumption in measured.assumptions:
            warnings.warn(assumption, stacklevel=2)
        design = measured
        axes = axes @ measured.axes
    if has_paths and not np.array_equal(axes, np.eye(3)):
        design = Turned(design, axes)
    if settings.matching == "ideal":
        return design
    return Matched(design, settings.matching, users)


@lru_cache(maxsize=4)
def _cached_measured(settings: ArraySettings, carrier_hz: float, *stamps: object) -> Measured:
    """A measured array. The files' ``stamps`` are part of the cache's key, so a file that changes is read again."""
    return Measured(settings, carrier_hz)
