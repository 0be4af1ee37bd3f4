"""From a scenario's array fields to the kind of antenna that they describe."""

import warnings
from functools import lru_cache

from sdenv.antenna.interface import Design
from sdenv.antenna.measured.embedded import Measured
from sdenv.antenna.models.modelled import Modelled
from sdenv.antenna.networks.matching import Matched, Users
from sdenv.antenna.networks.ports import Ports
from sdenv.config.array import ArraySettings
from sdenv.files import arrays


def open_design(
    settings: ArraySettings, carrier_hz: float, users: Users | None = None, has_paths: bool = True
) -> Design:
    """``users`` are whom per-port networks are tuned for; without them, for users all around."""
    design: Design
    if not has_paths:
        design = Ports(settings, carrier_hz)
    elif settings.patterns is None:
        design = Modelled(settings, carrier_hz)
    else:
        ports = settings.touchstone and arrays.stamp(arrays.touchstone_path(settings.touchstone))
        design = measured = _measured(
            settings, carrier_hz, arrays.stamp(arrays.patterns_path(settings.patterns)), ports
        )
        for doubt in measured.doubts:
            warnings.warn(doubt, stacklevel=2)
    return design if settings.matching == "ideal" else Matched(design, settings.matching, users)


@lru_cache(maxsize=4)
def _measured(settings: ArraySettings, carrier_hz: float, *stamps: object) -> Measured:
    """Kept until one of its files changes."""
    return Measured(settings, carrier_hz)
