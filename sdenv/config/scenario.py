"""Scenarios: everything that defines an experiment, as flat, validated fields."""

import warnings
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from pydantic import model_validator

from sdenv import limits
from sdenv.aliases import IntArray
from sdenv.config import groups
from sdenv.config.array import COUNTING, ArraySettings
from sdenv.config.defaults import DEFAULTS, following, plain_default, table_slots, transmitter_count
from sdenv.config.deployment import DeploymentSettings, checked_deployment, table_of
from sdenv.config.fields import NO_TASK, Usage, about, none_by_name, warn_of_idle
from sdenv.config.presets import PRESETS
from sdenv.config.sources import anchor_files
from sdenv.config.traffic import TrafficSettings, changed_deadline, warn_of_idle_classes
from sdenv.files.caching import stamp
from sdenv.files.channels.recordings import Recording
from sdenv.files.channels.splits import slot_range
from sdenv.files.text import check_version, read_toml
from sdenv.validation import IMPORT_NAME, import_name, import_object, naming

if TYPE_CHECKING:
    from sdenv.antenna.array import Array

FORMAT_VERSION = 2  # it made data_share, correlation and slots follow other fields by default
ScenarioLike: TypeAlias = "str | Path | Mapping[str, Any] | Scenario"
# Every release has stored all of these. No list of choices has them, since the first two never both have an effect.
_SIGNS_OF_A_RECORD = "path_scaling", "test_fraction", "burst_duty", "mcs_margin_db"


class Scenario(
    groups.RewardSettings,
    TrafficSettings,
    groups.ServiceSettings,
    groups.CalibrationSettings,
    groups.HardwareSettings,
    groups.CsiSettings,
    DeploymentSettings,
    groups.ChannelSettings,
    ArraySettings,
    groups.Frame,
):
    """A frozen experiment: the array, the users, the band and what the base station knows.

    A subclass with more fields, as pydantic declares them, serves a `Task` that has settings of its own.

    Args:
        **values: Any of the fields that ``sdenv list`` describes, with their units. The defaults are ``compact``.
    """

    def __init__(self, /, **values: Any) -> None:
        if "elements" not in values:
            values |= _file_sizes(values)
        if "sites" not in values:
            values |= _counted_sites(values)
        super().__init__(**values)
        # A record that lacks a field is older than it, and was made with its plain default
        defaults = following(self, () if _is_record(values) else DEFAULTS.keys() - values.keys())
        if defaults:
            super().__init__(**values, **defaults)
            self.model_fields_set.difference_update(defaults)

    @classmethod
    def of(cls, scenario: ScenarioLike = "compact", /, **overrides: Any) -> "Scenario":
        """The ``scenario`` that a preset's name, a TOML file or a dict gives, with the fields in ``overrides``."""
        if isinstance(scenario, Scenario):
            return _changed(scenario, type(scenario) if isinstance(scenario, cls) else cls, overrides)
        if isinstance(scenario, Mapping):
            fields = {str(name): value for name, value in scenario.items()}
            kind = _class_for(fields.pop("task", None), cls)
            preset = _preset(fields.pop("preset", "compact"))
            if _is_record(fields):
                return _changed(kind(**_merged(preset, fields)), kind, overrides)
            return _from_preset(kind, _merged(_merged(preset, fields), overrides), {*fields, *overrides})
        if not isinstance(scenario, str | Path):
            raise ValueError(f"scenario must be a preset's name, a TOML file, a dict or a Scenario, not {scenario!r}")
        if not _is_file(scenario):
            return _from_preset(cls, _merged(_preset(scenario), overrides), overrides.keys())
        path = Path(scenario)
        fields = read_toml(path)
        version = fields.pop("version", FORMAT_VERSION)
        check_version(path, version, FORMAT_VERSION)
        with naming(path):
            stored = cls.of(anchor_files(fields, path.parent))
            if version == 1:
                stored = _as_in_version_1(stored, fields)
        return cls.of(stored, **overrides)

    def to_dict(self) -> dict[str, Any]:
        """Every field as JSON can hold it: files as absolute paths, functions as ``module:name``."""
        return {name: _as_json(value) for name, value in anchor_files(dict(self), Path.cwd()).items()}

    def array(self) -> "Array":
        """The scenario's true array."""
        from sdenv.antenna.array import Array

        if not self.has_paths:
            raise ValueError("channel matrices come without the array's patterns, so this scenario has no Array")
        if self.matching == "per-port":
            warnings.warn("this Array's networks are tuned for users all around, not for the scenario's", stacklevel=2)
        needs = {name: about(field).need for name, field in ArraySettings.model_fields.items()}
        used = {name: getattr(self, name) for name, need in needs.items() if need is None or need.met(self, NO_TASK)}
        return Array(**used, carrier_hz=self.carrier_hz)

    @property
    def unit_snr_db(self) -> float:
        """The transmit power over the noise power, on a channel of unit gain."""
        return self.link_budget_db(self.bandwidth_hz) if self.is_deployed else self.snr_db

    @property
    def noise(self) -> float:
        """The noise power ε²."""
        return float(self.budget / 10 ** (self.unit_snr_db / 10))

    @property
    def all_users(self) -> int:
        """Of all sites together."""
        return self.all_sites * self.users

    @property
    def all_class_users(self) -> dict[str, IntArray]:
        """Each class's users among those of all sites, by its name."""
        by_site = np.arange(self.all_users).reshape(self.all_sites, self.users)
        return {name: by_site[:, users].ravel() for name, users in self.class_users.items()}

    @property
    def known_users(self) -> int:
        """How many users' channels a site knows: its own users', and the neighbours' that it hears."""
        return self.all_users if self.neighbours is None else min(self.users + self.neighbours, self.all_users)

    @property
    def most_pilots(self) -> int:
        """How many orthogonal pilots one slot can have, over all sites."""
        senders = self.all_sites * min(self.sounding or self.users, self.users)
        return min(self.pilots or senders, senders)

    @property
    def is_flawless(self) -> bool:
        """Whether beams do just what they were designed to do."""
        return self.exact_csi and self.ideal_hardware and self.tones == 1

    @property
    def has_harq(self) -> bool:
        """Whether blocks can fail and be sent again."""
        return self.rates == "nr"

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """One that an earlier release pickled has the defaults of later fields."""
        defaults = {name: field.default for name, field in type(self).model_fields.items()}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})

    @model_validator(mode="after")
    def _groups_agree(self) -> Self:
        if not self.has_paths and (self.positions or self.patterns or self.coupling != "none"):
            raise ValueError("channel matrices already hold the array, so leave out positions, patterns and coupling")
        if self.is_traced and self.channel_kind != "traced":
            raise ValueError(f"deployment='traced' needs a ray trace as the channel, not {_as_json(self.channel)!r}")
        if self.is_deployed and not self.is_traced and self.channel_kind not in groups.AIMED:
            raise ValueError(
                f"a deployment turns each user's paths to where it stands, which channel={_as_json(self.channel)!r} "
                "does not allow; use end-fire, around or a CDL channel, or with a ray trace deployment='traced'"
            )
        if self.charge_reflection and self.matching != "ideal":
            raise ValueError(f"matching {self.matching!r} already charges reflection, so leave out charge_reflection")
        if self.tones > 1 and not self.has_paths:
            raise ValueError("tones needs the paths' delays, which channel matrices lack; raise subcarriers instead")
        if self.pilots and self.sounding:
            raise ValueError("with sounding, each user that is heard has a pilot of its own, so leave out pilots")
        if self.pilot_overhead * self.most_pilots >= 1:
            raise ValueError(f"{self.most_pilots} pilots with pilot_overhead={self.pilot_overhead:g} fill the slot")
        return self


def named_task(scenario: "ScenarioLike | None") -> Any:
    """The ``task`` that a scenario's file or dict names, or None."""
    if isinstance(scenario, str | Path) and _is_file(scenario):
        scenario = read_toml(Path(scenario))
    return scenario.get("task") if isinstance(scenario, Mapping) else None


def preset_task(scenario: "ScenarioLike | None") -> str | None:
    """The task of the preset that a scenario builds on; None if that has none of its own."""
    if isinstance(scenario, Scenario):  # it is the first preset that differs only in what the user chose
        free = _choices(scenario) | DEFAULTS.keys()
        return next((PRESETS[name].task for name, own in _from_presets(scenario).items() if own.keys() <= free), None)
    if isinstance(scenario, str | Path) and _is_file(scenario):
        scenario = read_toml(Path(scenario))
    name = scenario.get("preset") if isinstance(scenario, Mapping) else scenario
    preset = PRESETS.get(str(name).strip().lower())
    return None if preset is None else preset.task


def for_task(scenario: Scenario, kind: type[Scenario], usage: Usage) -> Scenario:
    """The scenario as a task's own ``kind``, after a warning of the fields that the user chose to no effect.

    ``model_fields_set`` holds the user's choices, and none of a preset's. The result has none, so it warns no more.
    """
    if type(scenario) is not kind:
        scenario = _changed(scenario, kind, {})
    if not scenario.model_fields_set:
        return scenario
    chosen = _choices(scenario)
    if scenario.classes is not None:
        warn_of_idle_classes(scenario, chosen, scenario.rewards_packets)
        chosen = chosen - TrafficSettings.model_fields.keys()
    warn_of_idle(scenario, chosen, usage)
    return unmarked(scenario)


def unmarked(scenario: Scenario) -> Scenario:
    """An equal scenario in which no field counts as the user's choice."""
    return _marked(scenario, ())


def changed_fields(scenario: Scenario, base: Scenario) -> dict[str, Any]:
    """The fields of ``scenario`` that differ in ``base``, as `Scenario.to_dict` gives them."""
    before = base.to_dict()
    return {name: value for name, value in scenario.to_dict().items() if name not in before or value != before[name]}


def nearest_preset(scenario: Scenario) -> tuple[str, dict[str, Any]]:
    """The preset that ``scenario`` differs least from, and the fields to set on it to get the scenario."""
    changes = _from_presets(scenario) or {"compact": changed_fields(scenario, Scenario())}
    preset, fields = min(changes.items(), key=lambda item: len(item[1]))
    off_default = following(scenario, DEFAULTS)
    fixed = PRESETS[preset].fields.keys()
    follow_anyway = DEFAULTS.keys() - off_default.keys() - fixed - {"slots"}
    fields = {name: value for name, value in fields.items() if name not in follow_anyway}
    return preset, fields | {name: getattr(scenario, name) for name in off_default if name not in fixed}


def _marked(scenario: Scenario, chosen: Iterable[str]) -> Scenario:
    return type(scenario).model_construct(set(chosen), **dict(scenario))


def _from_presets(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """By each preset's name, the fields in which ``scenario`` differs from it."""
    changes = {}
    for name in PRESETS:
        with suppress(ValueError):  # a task's own fields may rule a preset out
            changes[name] = changed_fields(scenario, type(scenario).of(name))
    return changes


def _is_record(fields: Collection[str]) -> bool:
    """Whether these are a stored scenario's fields, which say even what has no effect, and not a user's choices."""
    return all(name in fields for name in _SIGNS_OF_A_RECORD)


def _choices(scenario: Scenario) -> set[str]:
    """The fields that the user set. Of a stored scenario, which has all, those that differ from their defaults."""
    given = scenario.model_fields_set
    if not _is_record(given):
        return given
    defaults = {
        name: DEFAULTS[name].of(scenario) if name in DEFAULTS else plain_default(scenario, name) for name in given
    }
    return {name for name, default in defaults.items() if getattr(scenario, name) != default}


def _from_preset(kind: type[Scenario], values: Mapping[str, Any], chosen: Collection[str]) -> Scenario:
    """A preset's ``slots`` are a default too."""
    return _marked(_with_defaults(kind(**values), {"slots"} - set(chosen)), chosen)


def _with_defaults(scenario: Scenario, names: Iterable[str]) -> Scenario:
    """With those fields at the defaults that follow from its others."""
    defaults = following(scenario, names)
    return type(scenario)(**dict(scenario) | defaults) if defaults else scenario


def _as_in_version_1(scenario: Scenario, fields: Mapping[str, Any]) -> Scenario:
    """With the values that a file of those ``fields`` had while no default followed other fields."""
    then = _preset(fields.get("preset", "compact"))
    plain = {name: then.get(name, plain_default(scenario, name)) for name in ("data_share", "correlation", "slots")}
    plain["slots"] = min(plain["slots"], scenario.slots)  # a short recording has always shortened them
    kept = {name: value for name, value in plain.items() if name not in fields}
    return _marked(type(scenario)(**dict(scenario) | kept), scenario.model_fields_set)


def _is_file(scenario: str | Path) -> bool:
    """A preset's name wins over a file of that name."""
    path = Path(scenario)
    return str(scenario).lower() not in PRESETS and (bool(path.suffix) or path.is_file() or len(path.parts) > 1)


def _class_for(task: Any, default: type[Scenario]) -> type[Scenario]:
    """The class that holds the fields of the ``task`` that a file or dict names."""
    if isinstance(task, str) and IMPORT_NAME.fullmatch(task):
        task = import_object(task)
    own = getattr(task, "scenario_class", default)
    return own if issubclass(own, default) else default


def _changed(scenario: Scenario, kind: type[Scenario], overrides: Mapping[str, Any]) -> Scenario:
    """``scenario`` as a ``kind``, with ``overrides``."""
    if type(scenario) is kind and not overrides:
        return scenario
    values = dict(scenario)
    for name in values.keys() - kind.model_fields.keys():
        value = values.pop(name)
        if value != type(scenario).model_fields[name].default:
            warnings.warn(f"{name}={value} has no effect, because it is a field of another task", stacklevel=4)
    chosen = (_choices(scenario) & values.keys()) | overrides.keys()
    # A field that stands at its default goes on following its causes
    touched = {name for name, default in DEFAULTS.items() if name not in chosen and overrides.keys() & default.causes}
    followers = touched - following(scenario, touched).keys()
    if "slots" in followers and scenario.slots == table_slots(scenario):
        values["slots"] = min(scenario.slots, plain_default(scenario, "slots"))
    return _marked(_with_defaults(kind(**_merged(values, overrides)), followers), chosen)


def _as_json(value: Any) -> Any:
    if callable(value):
        return import_name(value)
    if isinstance(value, Mapping):
        return {name: _as_json(part) for name, part in value.items()}
    if isinstance(value, tuple | list):
        return [_as_json(part) for part in value]
    return str(value) if isinstance(value, complex) else value


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """New positions or files bring their own sizes."""
    merged = dict(base)
    if any(none_by_name(changes.get(name)) is not None for name in COUNTING):
        merged.pop("elements", None)
    if changes.keys() & {"deployment", "channel", "transmitter"} and "sites" not in changes:
        merged |= _counted_sites(merged | dict(changes))
    merged |= changed_deadline(changes) | dict(changes)
    if not _is_record(changes) and changes.keys() & {"channel", "channel_axes", "subcarriers", "split", "csi_delay"}:
        merged |= _file_sizes(merged)
        merged |= {name: changes[name] for name in changes.keys() & {"elements", "slots"}}
    return merged


def _counted_sites(values: Mapping[str, Any]) -> dict[str, int]:
    """The field ``sites``, where a table or a trace says how many there are."""
    deployment = checked_deployment(values.get("deployment"))
    if deployment != "traced":
        sites = len(table_of(deployment))
        return {"sites": sites} if sites else {}
    source = _channel_settings(values)
    is_whole = source.channel_kind == "traced" and source.transmitter is None
    return {"sites": transmitter_count(stamp(source.trace_path)) if is_whole else 1}


def _channel_settings(values: Mapping[str, Any]) -> groups.ChannelSettings:
    return groups.ChannelSettings(**{k: v for k, v in values.items() if k in groups.ChannelSettings.model_fields})


def _file_sizes(values: Mapping[str, Any]) -> dict[str, int]:
    """For channel matrices: the ports, and the subcarriers and the default slots as far as the file has them."""
    source = _channel_settings(values)
    if source.channel_kind != "matrices":
        return {}
    recording = Recording(str(source.channel), source.channel_axes)
    sizes = recording.sizes
    frame = groups.Frame(**{name: values[name] for name in values.keys() & {"subcarriers", "slots"}})
    found = {"elements": sizes["port"], "subcarriers": min(frame.subcarriers, int(recording.live["subcarrier"].sum()))}
    if sizes["slot"] > 1 and frame.slots == groups.Frame().slots:
        recorded = int(recording.live["slot"][slot_range(sizes, *source.used_part)].sum())
        csi_delay = groups.CsiSettings(csi_delay=values.get("csi_delay", 0)).csi_delay
        found["slots"] = max(min(frame.slots, recorded - csi_delay), 1)
    return found


def _preset(name: object) -> dict[str, Any]:
    if str(name).strip().lower() not in PRESETS:
        raise limits.unknown("scenario", name, PRESETS)
    return PRESETS[str(name).strip().lower()].fields
