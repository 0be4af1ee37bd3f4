"""The defaults that follow from a scenario's other fields."""

import warnings
from collections.abc import Callable, Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from sdenv import limits
from sdenv.config.array import SECTOR_LOSS
from sdenv.files.caching import Stamp, stamp
from sdenv.files.rays.formats import read_trace
from sdenv.files.rays.traces import EVERY, Wanted
from sdenv.files.traffic import read_traffic

# In 20 MHz, 106 resource blocks of 12 subcarriers have 14 symbols a millisecond, less TS 38.306's overhead of 14 %
NR_DATA_SHARE = 0.766


class Default(NamedTuple):
    causes: tuple[str, ...]  # the fields that it follows
    of: Callable[[Any], Any]  # its value in a scenario


def following(scenario: Any, names: Iterable[str]) -> dict[str, Any]:
    """The defaults of those fields, where the ``scenario`` has other values."""
    defaults = {name: DEFAULTS[name].of(scenario) for name in names}
    return {name: value for name, value in defaults.items() if value != getattr(scenario, name)}


def plain_default(scenario: Any, name: str) -> Any:
    """A field's default where nothing else moves it."""
    return type(scenario).model_fields[name].default


def table_slots(scenario: Any) -> int:
    """The slots that hold all tables of traffic, and the time that their last packets may take; 0 without a table."""
    needed = 0
    for one in scenario.user_classes:
        length = _table_length(stamp(Path(one.traffic)), one.users) if one.traffic_kind == "table" else 0
        wait = one.deadline_in_slots(scenario.slot_s) or 1
        needed = max(needed, length + min(wait, length))
    return min(needed, limits.SLOTS)


def _data_share(scenario: Any) -> float:
    return NR_DATA_SHARE if scenario.rates == "nr" else plain_default(scenario, "data_share")


def _loss(scenario: Any) -> float | str:
    return SECTOR_LOSS if scenario.element == "3gpp" and not scenario.patterns else plain_default(scenario, "loss")


def _correlation(scenario: Any) -> float:
    """Doppler shifts age a channel as its users' speed does, so fading on top of them would age it twice."""
    s = scenario
    moves = s.has_paths and s.speed_mps > 0
    if not moves and s.reads_own_channels and s.channel_kind == "traced":
        moves = _has_doppler(stamp(s.trace_path), EVERY if s.is_traced else s.transmitter)
    return 1.0 if moves else plain_default(s, "correlation")


def _split(scenario: Any) -> str | None:
    """Whether a learner may be tested on its training data is for the owner of the data to say."""
    return None if scenario.reads_own_channels else plain_default(scenario, "split")


def _slots(scenario: Any) -> int:
    return max(scenario.slots, table_slots(scenario))


DEFAULTS = {
    "loss": Default(("element", "patterns"), _loss),
    "data_share": Default(("rates",), _data_share),
    "correlation": Default(("speed_mps", "channel", "transmitter", "deployment"), _correlation),
    "split": Default(("channel",), _split),
    "slots": Default(("traffic", "classes", "deadline_slots", "deadline_s", "slot_s"), _slots),
}


@lru_cache(maxsize=16)
def _table_length(file: Stamp, users: int) -> int:
    rows = _quietly(read_traffic, file[0], users)
    return 0 if rows is None else int(rows.slot.max(initial=-1)) + 1


@lru_cache(maxsize=16)
def _has_doppler(file: Stamp, transmitter: Wanted) -> bool:
    trace = _quietly(read_trace, file[0], transmitter)
    return trace is not None and "doppler_hz" in trace.fields and bool(trace.fields["doppler_hz"].any())


@lru_cache(maxsize=16)
def transmitter_count(file: Stamp) -> int:
    with warnings.catch_warnings(action="ignore"):  # the environment reads it again
        return len(read_trace(file[0], EVERY).names)


def _quietly(read: Callable[..., Any], *arguments: Any) -> Any:
    """None for a file that cannot be read. The environment reads it again, and says what is wrong with it."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return read(*arguments)
    except (ValueError, OSError):
        return None
