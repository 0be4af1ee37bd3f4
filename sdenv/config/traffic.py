"""The fields of traffic, and the classes of users that each have their own."""

import math
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import lru_cache
from itertools import accumulate
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from sdenv import limits
from sdenv.aliases import BoolArray, FloatArray, IntArray
from sdenv.config.fields import NO_TASK, OR_NONE, About, Need, about, idle_fields, name_or_source, none_by_name
from sdenv.validation import IMPORT_NAME, Settings, naming

RANDOM_TRAFFIC = ("poisson", "bursty", "xr", "voip")
TRAFFIC = ("full", *RANDOM_TRAFFIC)
DEADLINES = ("deadline_slots", "deadline_s")  # two ways to give one thing
UNLIMITED = 2**62  # a buffer or a deadline that is not set
_CLASS_NAME = re.compile(r"[A-Za-z][\w-]{0,39}")  # it begins keys of results and headers of tables


def _traffic_is(words: str, *kinds: str) -> Need:
    """A user's own function is handed the whole scenario, so it may use any field."""
    return Need(words, lambda s, _: s.traffic_kind in (*kinds, "own"))


_QUEUES = Need("traffic other than full", lambda s, _: s.traffic != "full")
_POISSON = _traffic_is("traffic poisson or bursty", "poisson", "bursty")
_SIZED = _traffic_is("traffic poisson, bursty or xr", "poisson", "bursty", "xr")
_BURSTS = _traffic_is("traffic bursty", "bursty")
_VIDEO = _traffic_is("traffic xr", "xr")


def _checked_traffic(value: Any) -> Any:
    """Packets in memory are refused, because every record and every worker would have to hold them all."""
    if not (isinstance(value, str) or callable(value)):
        raise ValueError(
            f"traffic must be a model's name, a file or a function, not a {type(value).__name__}; save a table of "
            "slot, user and bits as a CSV file and name that, or return it from a function(rng, scenario)"
        )
    return name_or_source("traffic", value, TRAFFIC, code=True)


class TrafficModel(Settings):
    """The fields that a class of users can have to itself."""

    traffic: Annotated[
        str | Callable[..., Any],
        BeforeValidator(_checked_traffic),
        About(
            "The traffic model: full for full buffers; in scheduling, link and network also poisson, bursty, xr, "
            "voip, a file or a function"
        ),
    ] = "full"
    load: Annotated[
        float,
        Field(ge=0, le=1e4),
        About("The mean traffic that all users of a site together offer", "bit/s/Hz", _POISSON),
    ] = 20.0
    packet_bits: Annotated[
        int, Field(ge=1, le=10**12), About("The size of a packet, or the mean size of a video frame", "bits", _SIZED)
    ] = 12_000
    frames_per_s: Annotated[
        float, Field(ge=1e-3, le=1e4), About("How many video frames arrive for each user in a second", "", _VIDEO)
    ] = 60.0
    burst_slots: Annotated[
        float, Field(ge=1, le=limits.SLOTS), About("The mean length of a burst", "slots", _BURSTS)
    ] = 10.0
    burst_duty: Annotated[
        float, Field(ge=1e-3, le=1), About("The share of the time that a user spends in bursts", "", _BURSTS)
    ] = 0.25
    buffer_bits: Annotated[
        Annotated[int, Field(ge=1, le=10**15)] | None,
        OR_NONE,
        About("The size of each user's buffer; arrivals that do not fit are dropped", "bits", _QUEUES),
    ] = None
    deadline_slots: Annotated[
        Annotated[int, Field(ge=1, le=limits.SLOTS)] | None,
        OR_NONE,
        About(
            "The longest delay allowed, from the end of the slot of arrival; bits that wait longer are dropped",
            "slots",
            _QUEUES,
        ),
    ] = None
    deadline_s: Annotated[
        Annotated[float, Field(gt=0)] | None,
        OR_NONE,
        About(
            "In place of deadline_slots, 3GPP's packet delay budget, which counts from a packet's true arrival. It "
            "must last a whole number of slots",
            "s",
            _QUEUES,
        ),
    ] = None

    def deadline_in_slots(self, slot_s: float) -> int | None:
        """A packet arrives during a slot and cannot be sent in it, so that slot is spent of a budget in seconds."""
        return self.deadline_slots if self.deadline_s is None else round(self.deadline_s / slot_s) - 1

    @property
    def traffic_kind(self) -> str:
        """A built-in model's name, ``table`` for a file, or ``own`` for a function."""
        if not isinstance(self.traffic, str):
            return "own"
        if IMPORT_NAME.fullmatch(self.traffic) and not Path(self.traffic).is_file():
            return "own"
        return self.traffic if self.traffic in TRAFFIC else "table"

    @model_validator(mode="after")
    def _has_one_deadline(self) -> Self:
        if self.deadline_slots is not None and self.deadline_s is not None:
            raise ValueError("deadline_slots and deadline_s are both set; give one of them")
        return self


def changed_deadline(changes: Collection[str]) -> dict[str, Any]:
    """What to unset beneath these ``changes``: a deadline takes the place of one in the other unit."""
    return dict.fromkeys(DEADLINES) if any(name in changes for name in DEADLINES) else {}


class UserClass(TrafficModel):
    """Users who have the same traffic. One without a name is the whole cell."""

    name: str = ""
    users: Annotated[int, Field(ge=1, le=limits.USERS)]
    priority: Annotated[float, Field(ge=0, le=1e6)] = 1.0

    @classmethod
    def _kind(cls) -> str:
        return "class"


class ClassFields(Mapping[str, Any]):
    """The checked fields that a class gives itself. Like its scenario, it is frozen and hashable."""

    def __init__(self, given: Any) -> None:
        if not isinstance(given, Mapping) or not {"name", "users"} <= given.keys():
            raise ValueError(f"classes: each is a table with a name and its number of users, not {str(given)[:60]}")
        name = given["name"]
        if not isinstance(name, str) or not _CLASS_NAME.fullmatch(name):
            raise ValueError(f"classes: a name is a letter and up to 39 more letters, digits, - or _, not {name!r}")
        with naming(f"class {name!r}"):
            checked = UserClass(**{str(field): value for field, value in given.items()})
        self._fields = {field: getattr(checked, field) for field in given}

    def __getitem__(self, field: str) -> Any:
        return self._fields[field]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def __hash__(self) -> int:
        return hash((self["name"], self["users"]))  # a traffic function need not be hashable

    def __repr__(self) -> str:
        return repr(self._fields)


def _classes(value: Any) -> tuple[ClassFields, ...] | None:
    value = none_by_name(value)
    if value is None:
        return None
    if not isinstance(value, list | tuple) or not 1 <= len(value) <= limits.USERS:
        example = '[{"name": "video", "users": 8, "traffic": "xr"}]'
        raise ValueError(f"classes must be a list of one or more tables, such as {example}, not {str(value)[:60]}")
    classes = tuple(map(ClassFields, value))
    names = [one["name"] for one in classes]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"classes: two are named {name!r}")
    return classes


class UserTerms(NamedTuple):
    """What each user's class says of it, as read-only arrays (U,)."""

    group: IntArray  # the index of its class
    full: BoolArray  # whether it has a full buffer
    priority: FloatArray
    frames_per_s: FloatArray  # 0 unless its traffic is video
    buffer_bits: IntArray
    deadline_slots: IntArray


class TrafficSettings(TrafficModel):
    """What the users have to send."""

    classes: Annotated[
        tuple[Any, ...] | None,
        BeforeValidator(_classes),
        About(
            "In scheduling, link and network, a list of classes of users. Each has a name, its number of users, and "
            "any priority and traffic fields of its own"
        ),
    ] = None

    @property
    def user_classes(self) -> tuple[UserClass, ...]:
        """In the order of their users, each with all its fields. Without ``classes``, the whole cell is one."""
        return _user_classes(*self._class_key())

    @property
    def class_users(self) -> dict[str, slice]:
        """Each class's users, by its name."""
        classes = self.user_classes
        ends = accumulate(one.users for one in classes)
        return {one.name: slice(end - one.users, end) for one, end in zip(classes, ends, strict=True)}

    @property
    def user_terms(self) -> UserTerms:
        return _user_terms(vars(self)["slot_s"], *self._class_key())

    @property
    def has_queues(self) -> bool:
        """Whether any user has traffic, and not a full buffer."""
        if self.classes is None:
            return self.traffic != "full"
        return any(one.traffic != "full" for one in self.user_classes)

    @property
    def has_deadlines(self) -> bool:
        if self.classes is None:
            return bool(self.deadline_slots or self.deadline_s)
        return any(one.deadline_slots or one.deadline_s for one in self.user_classes)

    def _class_key(self) -> tuple[Any, ...]:
        values = vars(self)
        shared = tuple(values[field] for field in _MODEL_FIELDS)
        if callable(self.traffic):  # it need not be hashable
            shared = _ByIdentity(self.traffic), *shared[1:]
        return self.classes, values["users"], shared

    @model_validator(mode="after")
    def _classes_fit(self) -> Self:
        users = vars(self)["users"]
        counts = [one["users"] for one in self.classes or ()]
        if counts and sum(counts) != users:
            terms = " + ".join(map(str, counts))
            raise ValueError(f"the classes' users add up to {sum(counts)} ({terms}), but users is {users}")
        for one in self.user_classes:
            problem = _problem(one, self)
            if problem:
                raise ValueError(f"class {one.name!r}: {problem}" if one.name else problem)
        return self


_MODEL_FIELDS = tuple(TrafficModel.model_fields)


class _ByIdentity:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __hash__(self) -> int:
        return id(self.function)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and other.function is self.function


@lru_cache(maxsize=64)
def _user_classes(classes: Any, users: int, shared: tuple[Any, ...]) -> tuple[UserClass, ...]:
    """A class takes the scenario's fields where it has none of its own, and of the load its users' share."""
    cell = dict(zip(_MODEL_FIELDS, shared, strict=True))
    if isinstance(cell["traffic"], _ByIdentity):
        cell["traffic"] = cell["traffic"].function
    if classes is None:
        return (UserClass.model_construct(**cell, users=users),)
    shares = [{"load": cell["load"] * own["users"] / users} for own in classes]
    return tuple(
        UserClass.model_construct(**cell | share | changed_deadline(own) | dict(own))
        for own, share in zip(classes, shares, strict=True)
    )


@lru_cache(maxsize=64)
def _user_terms(slot_s: float, *key: Any) -> UserTerms:
    classes = _user_classes(*key)

    def each_user(values: Any) -> np.ndarray:
        repeated = np.repeat(list(values), [one.users for one in classes])
        repeated.flags.writeable = False
        return repeated

    return UserTerms(
        group=each_user(range(len(classes))),
        full=each_user(one.traffic == "full" for one in classes),
        priority=each_user(float(one.priority) for one in classes),
        frames_per_s=each_user(one.frames_per_s * (one.traffic == "xr") for one in classes),
        buffer_bits=each_user(one.buffer_bits or UNLIMITED for one in classes),
        deadline_slots=each_user(one.deadline_in_slots(slot_s) or UNLIMITED for one in classes),
    )


def _problem(one: UserClass, frame: Any) -> str | None:
    """Why the class's traffic cannot be drawn in the scenario's ``frame``."""
    if one.deadline_s is not None and not _lasts_whole_slots(one.deadline_s / frame.slot_s):
        return (
            f"deadline_s={one.deadline_s:g} must last a whole number of slots, from 2 to {limits.SLOTS}, because bits "
            f"are dropped between slots; slot_s is {frame.slot_s:g}"
        )
    pause_slots = one.burst_slots * (1 / one.burst_duty - 1)
    if one.traffic == "bursty" and one.burst_duty < 1 and pause_slots < 1:
        return "burst_duty is too high for burst_slots: pauses would last under one slot"
    if one.traffic != "full" and one.load * frame.symbols * frame.slots > limits.EPISODE_BITS:
        return "load × bandwidth_hz × slot_s × slots is over the limit of 1e17 bits an episode"
    if one.traffic != "xr":
        return None
    frames_per_slot = one.frames_per_s * frame.slot_s
    if frames_per_slot > limits.FRAMES_PER_SLOT:
        return f"frames_per_s × slot_s is over the limit of {limits.FRAMES_PER_SLOT} frames a slot"
    if one.users * one.packet_bits * math.ceil(frames_per_slot * frame.slots) > limits.EPISODE_BITS:
        return "users × packet_bits × frames_per_s × slot_s × slots is over the limit of 1e17 bits an episode"
    return None


def _lasts_whole_slots(slots: float) -> bool:
    return 1.5 < slots <= limits.SLOTS and math.isclose(slots, round(slots), rel_tol=1e-6)


def warn_of_idle_classes(settings: TrafficSettings, chosen: Collection[str], rewards_packets: bool) -> None:
    """Warn of the ``chosen`` traffic fields that no class makes use of, and of a class's own that it does not use."""
    classes = list(zip(settings.user_classes, settings.classes or (), strict=True))
    idle = []
    for field in _MODEL_FIELDS:
        need = about(TrafficModel.model_fields[field]).need
        heirs = [one for one, own in classes if field not in (*own, *changed_deadline(own))]
        is_used = any(need is None or need.met(one, NO_TASK) for one in heirs)
        if field in chosen and getattr(settings, field) is not None and not is_used:
            idle.append(f"{field} has no effect, because every class has its own or needs none")
    for one, own in classes if "classes" in chosen else ():
        idle += [f"in class {one.name!r}, {words}" for words in idle_fields(one, own)]
        if one.priority != 1 and one.traffic == "full":
            idle.append(f"in class {one.name!r}, priority has no effect, because a full buffer has no packets to lose")
        elif one.priority != 1 and not rewards_packets:
            idle.append(f"in class {one.name!r}, priority has no effect on the reward, because it needs reward=packets")
    if idle:
        warnings.warn("; ".join(idle), stacklevel=3)
