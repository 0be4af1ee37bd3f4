"""Scenarios: everything that defines an experiment, as flat, validated fields."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from sdenv import limits
from sdenv.aliases import FloatArray
from sdenv.antenna import Array, ArraySettings
from sdenv.files import coupling as coupling_files
from sdenv.files.text import check_version, read_toml
from sdenv.presets import PRESETS
from sdenv.validation import IMPORT_NAME

FORMAT_VERSION = 1
CHANNELS = ("end-fire", "sectors", "uniform", "cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e", "munich")
TRAFFIC = ("full", "poisson", "bursty")
REWARDS = ("se", "proportional-fair", "alpha-fair", "on-time", "drops")
# Fields that take a built-in name or a file
FILE_FIELDS = {
    "channel": CHANNELS,
    "coupling": coupling_files.NAMES,
    "assumed_coupling": coupling_files.NAMES,
    "traffic": TRAFFIC,
}
ScenarioLike: TypeAlias = "str | Path | Mapping[str, Any] | Scenario"
_Matrix: TypeAlias = tuple[tuple[complex, ...], ...]
_Decibels: TypeAlias = Annotated[float, Field(ge=-100, le=150)]


class Scenario(ArraySettings):
    """A frozen experiment. The defaults are the preset ``compact``; docs/scenarios.md describes every field."""

    coupling: str | _Matrix = "none"
    subcarriers: Annotated[int, Field(ge=1, le=limits.SUBCARRIERS)] = 5
    bandwidth_hz: Annotated[float, Field(gt=0, le=1e12)] = 20e6
    snr_db: _Decibels = 20.0

    users: Annotated[int, Field(ge=1, le=limits.USERS)] = 8
    paths: Annotated[int, Field(ge=1, le=limits.PATHS)] = 4
    channel: str | Callable[..., Any] = "end-fire"
    angle_spread_deg: Annotated[float, Field(ge=0, le=180)] = 5.0
    delay_spread_s: Annotated[float, Field(ge=0, le=1e-3)] = 100e-9
    shadowing_db: Annotated[float, Field(ge=0, le=30)] = 4.0
    path_scaling: Literal["1/sqrt(p)", "1/p"] = "1/sqrt(p)"
    orientation_deg: Annotated[float, Field(ge=-360, le=360)] = 0.0
    normalise: Literal["median", "none"] = "median"
    split: Literal["all", "train", "test"] = "all"
    test_fraction: Annotated[float, Field(gt=0, lt=1)] = 0.25

    slots: Annotated[int, Field(ge=1, le=limits.SLOTS)] = 100
    slot_s: Annotated[float, Field(ge=1e-7, le=10)] = 1e-3
    correlation: Annotated[float, Field(ge=0, le=1)] = 0.9
    speed_mps: Annotated[float, Field(ge=0, le=1e4)] = 0.0
    drift_deg_per_s: Annotated[float, Field(ge=0, le=1e6)] = 0.0

    csi: Literal["exact", "fca", "blind"] = "exact"
    csi_delay: Annotated[int, Field(ge=0, le=1000)] = 0
    pilots: Annotated[int, Field(ge=1, le=limits.USERS)] | None = None
    pilot_snr_db: _Decibels | None = None
    covariance: Literal["known", "averaged"] = "known"

    amplitude_error_db: Annotated[float, Field(ge=0, le=20)] = 0.0
    phase_error_deg: Annotated[float, Field(ge=0, le=360)] = 0.0
    weight_bits: Annotated[int, Field(ge=2, le=52)] | None = None
    assumed_coupling: str | _Matrix | None = None
    coupling_error: Annotated[float, Field(ge=0, le=1)] = 0.0
    charge_reflection: bool = False

    streams: Annotated[int, Field(ge=1, le=limits.USERS)] = 8
    precoder: Literal["mrt", "zf", "sp", "insp", "rinsp", "rzf", "wmmse"] = "rinsp"
    rates: Literal["shannon", "mcs"] = "shannon"
    mcs_margin_db: Annotated[float, Field(ge=0, le=40)] = 0.0
    traffic: str = "full"
    load: Annotated[float, Field(ge=0, le=1e4)] = 20.0
    packet_bits: Annotated[int, Field(ge=1, le=10**12)] = 12_000
    burst_slots: Annotated[float, Field(ge=1, le=limits.SLOTS)] = 10.0
    burst_duty: Annotated[float, Field(ge=1e-3, le=1)] = 0.25
    buffer_bits: Annotated[int, Field(ge=1, le=10**15)] | None = None
    deadline_slots: Annotated[int, Field(ge=1, le=limits.SLOTS)] | None = None

    reward: str | Callable[..., Any] = "se"
    alpha: Annotated[float, Field(ge=0, le=10)] = 1.0
    fairness_slots: Annotated[float, Field(ge=1, le=limits.SLOTS)] = 20.0

    @classmethod
    def of(cls, scenario: ScenarioLike = "compact", /, **overrides: Any) -> "Scenario":
        """A scenario from a preset's name, a TOML file, a dict or a `Scenario`, with some fields replaced."""
        if isinstance(scenario, Scenario):
            return cls(**{**dict(scenario), **overrides}) if overrides else scenario
        if isinstance(scenario, Mapping):
            fields = {str(name): value for name, value in scenario.items()}
            return cls(**{**_preset(fields.pop("preset", "compact")), **fields, **overrides})
        if not isinstance(scenario, str | Path):
            raise ValueError(f"scenario must be a preset's name, a TOML file, a dict or a Scenario, not {scenario!r}")
        path = Path(scenario)
        if str(scenario).lower() in PRESETS or not (path.suffix or path.is_file() or len(path.parts) > 1):
            return cls(**{**_preset(scenario), **overrides})
        fields = read_toml(path)
        check_version(path, fields.pop("version", FORMAT_VERSION), FORMAT_VERSION)
        try:
            stored = cls.of(anchor_files(fields, path.parent))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        return cls.of(stored, **overrides)

    def to_dict(self) -> dict[str, Any]:
        """Every field as JSON can hold it: files as absolute paths, functions as ``module:name``."""
        fields = anchor_files(dict(self), Path.cwd())
        for name, value in fields.items():
            if callable(value):
                fields[name] = f"{value.__module__}:{getattr(value, '__qualname__', type(value).__qualname__)}"
            elif isinstance(value, tuple):
                fields[name] = [[str(entry) for entry in row] for row in value]
        return fields

    def array(self) -> Array:
        """The scenario's true array."""
        return Array(**self.model_dump(include=set(ArraySettings.model_fields)), coupling=self.coupling)

    @property
    def frequencies_hz(self) -> FloatArray:
        """(K,) subcarriers, evenly spaced over the band; a single one sits at the carrier."""
        edges = np.linspace(-0.5, 0.5, self.subcarriers) if self.subcarriers > 1 else np.zeros(1)
        return self.carrier_hz + self.bandwidth_hz * edges

    @property
    def noise(self) -> float:
        """The noise power ε², for a budget of one unit per user."""
        return float(self.users / 10 ** (self.snr_db / 10))

    @property
    def exact_csi(self) -> bool:
        return self.csi == "exact" and not self.csi_delay

    @property
    def fairness(self) -> float | None:
        """The α of the reward's utility; None if the reward is no utility."""
        return {"proportional-fair": 1.0, "alpha-fair": self.alpha}.get(str(self.reward))

    @property
    def ideal_hardware(self) -> bool:
        errors = self.amplitude_error_db, self.phase_error_deg, self.weight_bits, self.coupling_error
        return not (any(errors) or self.assumed_coupling or self.charge_reflection)

    @field_validator(*FILE_FIELDS, "reward", mode="before")
    @classmethod
    def _name_or_value(cls, value: Any, info: ValidationInfo) -> Any:
        name = str(info.field_name)
        if isinstance(value, str):
            known = FILE_FIELDS.get(name, REWARDS)
            if value.strip().lower() in known:
                return value.strip().lower()
            importable = name in ("channel", "reward") and IMPORT_NAME.fullmatch(value)
            if not importable and (name == "reward" or not _looks_like_file(value)):
                raise limits.unknown(name, value, known)
        elif name.endswith("coupling") and value is not None:
            try:
                return tuple(tuple(complex(entry) for entry in row) for row in value)
            except (TypeError, ValueError):
                raise ValueError(f"{name} must be a name, a file or a square matrix of numbers") from None
        return value

    @field_validator("pilots", "pilot_snr_db", "weight_bits", "buffer_bits", "deadline_slots", mode="before")
    @classmethod
    def _none_by_name(cls, value: Any) -> Any:
        """TOML has no null."""
        return None if isinstance(value, str) and value.strip().lower() == "none" else value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.subcarriers > 1 and self.bandwidth_hz > 1.9 * self.carrier_hz:
            raise ValueError(f"bandwidth_hz {self.bandwidth_hz:g} is too wide for carrier_hz {self.carrier_hz:g}")
        if self.traffic == "bursty" and self.burst_duty < 1 and self.burst_slots * (1 / self.burst_duty - 1) < 1:
            raise ValueError("burst_duty is too high for burst_slots: pauses would last under one slot")
        if self.traffic != "full" and self.load * self.bandwidth_hz * self.slot_s * self.slots > 1e17:
            raise ValueError("load × bandwidth_hz × slot_s × slots is over the limit of 1e17 bits an episode")
        return self


def changed_fields(scenario: Scenario, base: Scenario) -> dict[str, Any]:
    """The fields of ``scenario`` that differ in ``base``, as `Scenario.to_dict` gives them."""
    before = base.to_dict()
    return {name: value for name, value in scenario.to_dict().items() if value != before[name]}


def nearest_preset(scenario: Scenario) -> tuple[str, dict[str, Any]]:
    """The preset that ``scenario`` differs least from, and the fields that do differ."""
    changes = {name: changed_fields(scenario, Scenario.of(name)) for name in PRESETS}
    return min(changes.items(), key=lambda item: len(item[1]))


def anchor_files(fields: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """``fields`` with relative file names taken from ``folder``."""
    anchored = dict(fields)
    for name, value in fields.items():
        if names_file(name, value) and (_looks_like_file(value) or (folder / value).exists()):
            anchored[name] = str((folder / value).resolve())
    return anchored


def names_file(field: str, value: Any) -> bool:
    """Whether a field's value is neither a built-in name nor code."""
    if field not in FILE_FIELDS or not isinstance(value, str):
        return False
    return value.strip().lower() not in FILE_FIELDS[field] and not IMPORT_NAME.fullmatch(value)


def _looks_like_file(name: str) -> bool:
    return bool(name) and (any(mark in name for mark in "./\\") or Path(name[:200]).exists())


def _preset(name: object) -> dict[str, Any]:
    if str(name).strip().lower() not in PRESETS:
        raise limits.unknown("scenario", name, PRESETS)
    return PRESETS[str(name).strip().lower()].fields
