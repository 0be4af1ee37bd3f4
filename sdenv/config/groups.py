"""A scenario's fields, in the groups that its parts are given. The defaults are the preset ``compact``."""

import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self, TypeAlias, TypeVar, cast

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from sdenv import limits
from sdenv.aliases import FloatArray
from sdenv.config.array import ArraySettings, Carrier, Matrix, checked_coupling
from sdenv.config.fields import About, Need, name_or_source, none_by_name
from sdenv.files.channels import recordings
from sdenv.phy.sinr import power_budget
from sdenv.validation import IMPORT_NAME, Settings

SCATTERED = ("end-fire", "around", "sectors", "uniform")
CDL = ("cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e")
CHANNELS = (*SCATTERED, *CDL, "munich", "rayleigh")
TRAFFIC = ("full", "poisson", "bursty")
REWARDS = ("se", "proportional-fair", "alpha-fair", "on-time", "drops")
SCHEDULED = ("scheduling", "link")  # the tasks with more users than streams, traffic and link adaptation

_Decibels: TypeAlias = Annotated[float, Field(ge=-100, le=150)]
_Users: TypeAlias = Annotated[int, Field(ge=1, le=limits.USERS)]
_Slots: TypeAlias = Annotated[int, Field(ge=1, le=limits.SLOTS)]
_OR_NONE = BeforeValidator(none_by_name)


def buffers_csi(scenario: Any, task: str) -> bool:
    """Whether the base station has to make do with what each user's last pilot told it."""
    return task == "link" or scenario.sounding is not None


def _channel_is(words: str, *kinds: str) -> Need:
    """A user's own model is handed the whole scenario, so it may use any field."""
    return Need(words, lambda s, _: s.channel_kind in (*kinds, "own"))


_END_FIRE = _channel_is("channel end-fire or around", "end-fire", "around")
_SCATTERED = _channel_is("channel end-fire, around, sectors or uniform", *SCATTERED)
_STATISTICAL = _channel_is("a statistical channel", *SCATTERED, *CDL)
_TRACED = _channel_is("a ray-traced channel", "traced")
_DATA = _channel_is("a channel from a file", "traced", "matrices")
_MATRICES = _channel_is("a file of matrices", "matrices")
_PATHS = Need("a channel of paths", lambda s, _: s.has_paths)
_FADING = Need(
    "a channel that is not replayed, or sounding", lambda s, task: s.channel_kind != "matrices" or buffers_csi(s, task)
)
_ONE_PACE = Need(
    f"no correlation_range, and {_FADING.words}", lambda s, task: s.correlation_range is None and _FADING.met(s, task)
)
_ESTIMATED = Need("csi fca or blind", lambda s, _: s.csi != "exact")
_ANGLES = Need(
    "paths, and sounding or csi fca or blind",
    lambda s, task: (s.csi != "exact" or buffers_csi(s, task)) and s.has_paths,
)
_SCHEDULING = Need("the scheduling or link task", lambda _, task: task in SCHEDULED)
_MCS = Need("rates mcs or nr", lambda s, _: s.rates != "shannon")
_NR = Need("rates nr", lambda s, _: s.has_harq)
_CALIBRATION = Need("the calibration task", lambda _, task: task == "calibration")
_DRIFT = Need("the calibration task, and port errors", lambda s, task: task == "calibration" and s.port_variance > 0)
_QUEUES = Need("traffic other than full", lambda s, _: s.traffic != "full")
_PACKETS = Need("traffic poisson or bursty", lambda s, _: s.traffic in ("poisson", "bursty"))
_BURSTS = Need("traffic bursty", lambda s, _: s.traffic == "bursty")
_ALPHA_FAIR = Need("reward alpha-fair", lambda s, _: s.reward == "alpha-fair")


def _axes(value: Any) -> Any:
    if isinstance(value, list | tuple) and all(isinstance(word, str) for word in value):
        value = ",".join(value)
    return ",".join(recordings.parse_axes(value)) if isinstance(value := none_by_name(value), str) else value


def _pace_range(value: Any) -> Any:
    """Two numbers, which a command line may give as ``low,high`` or ``low:high``."""
    if (value := none_by_name(value)) is None:
        return None
    try:
        low, high = map(float, re.split("[,:]", value) if isinstance(value, str) else value)
    except (TypeError, ValueError):
        raise ValueError(f"correlation_range must be two numbers, low and high, not {str(value)[:60]}") from None
    if not 0 < low <= high <= 0.5:
        raise ValueError(
            f"correlation_range bounds 1 - correlation, and needs 0 < low <= high <= 0.5, not {low:g} and {high:g}; "
            "for correlations from 0.95 to 0.9995, give 0.0005 and 0.05"
        )
    return low, high


class Frame(Carrier):
    """The users, the band and the time that all parts share."""

    users: Annotated[_Users, About("Single-antenna users, U")] = 8
    snr_db: Annotated[_Decibels, About("The power budget over the noise", "dB")] = 20.0
    bandwidth_hz: Annotated[float, Field(gt=0, le=1e12), About("From the first subcarrier to the last", "Hz")] = 20e6
    subcarriers: Annotated[int, Field(ge=1, le=limits.SUBCARRIERS), About("Simulated subbands, K")] = 5
    tones: Annotated[
        int, Field(ge=1, le=limits.TONES), About("Tones to a subband, under one precoder; for scheduling and link")
    ] = 1
    slots: Annotated[_Slots, About("An episode's length", "slots")] = 100
    slot_s: Annotated[float, Field(ge=1e-7, le=10), About("A slot's length", "s")] = 1e-3

    @property
    def frequencies_hz(self) -> FloatArray:
        """(K,) subcarriers, evenly spaced over the band; a single one sits at the carrier."""
        edges = np.linspace(-0.5, 0.5, self.subcarriers) if self.subcarriers > 1 else np.zeros(1)
        return self.carrier_hz + self.bandwidth_hz * edges

    @property
    def tone_offsets_hz(self) -> FloatArray:
        """(T,) from a subband's centre, evenly over its share of the band."""
        return self.bandwidth_hz / self.subcarriers * ((np.arange(self.tones) + 0.5) / self.tones - 0.5)

    @property
    def symbols(self) -> float:
        """In one slot of the whole band; bits over this are bit/s/Hz."""
        return self.bandwidth_hz * self.slot_s

    @property
    def budget(self) -> float:
        """The power that the beams of one subcarrier may cost together."""
        return float(power_budget(self.users))

    @property
    def noise(self) -> float:
        """The noise power ε²."""
        return float(self.budget / 10 ** (self.snr_db / 10))

    @model_validator(mode="after")
    def _band_fits(self) -> Self:
        if self.subcarriers > 1 and self.bandwidth_hz > 1.9 * self.carrier_hz:
            raise ValueError(f"bandwidth_hz {self.bandwidth_hz:g} is too wide for carrier_hz {self.carrier_hz:g}")
        return self


class ChannelSettings(Settings):
    """The users' paths, and how they move."""

    channel: Annotated[
        str | Callable[..., Any],
        BeforeValidator(lambda value: name_or_source("channel", value, CHANNELS, code=True)),
        About("end-fire, around, sectors, uniform, cdl-a to cdl-e, munich, rayleigh, a file or a function"),
    ] = "end-fire"
    channel_axes: Annotated[
        str | None,
        BeforeValidator(_axes),
        About("A file of matrices' axes in order, such as slot,user,subcarrier,port", "", _MATRICES),
    ] = None
    transmitter: Annotated[
        Annotated[int, Field(ge=0)] | str | None, _OR_NONE, About("Which of a scene's is the array", "", _TRACED)
    ] = None
    paths: Annotated[int, Field(ge=1, le=limits.PATHS), About("Paths for each user", "", _SCATTERED)] = 4
    angle_spread_deg: Annotated[
        float, Field(ge=0, le=180), About("The largest offset from a user's mean angle", "°", _END_FIRE)
    ] = 5.0
    delay_spread_s: Annotated[float, Field(ge=0, le=1e-3), About("The paths' RMS delay", "s", _STATISTICAL)] = 100e-9
    shadowing_db: Annotated[
        float, Field(ge=0, le=30), About("The standard deviation of a user's power", "dB", _STATISTICAL)
    ] = 4.0
    path_scaling: Annotated[Literal["1/sqrt(p)", "1/p"], About("The factor on p paths", "", _SCATTERED)] = "1/sqrt(p)"
    orientation_deg: Annotated[
        float, Field(ge=-360, le=360), About("The azimuth of the array's x axis", "°", _PATHS)
    ] = 0.0
    normalise: Annotated[Literal["median", "none"], About("Which user gets unit power", "", _DATA)] = "median"
    split: Annotated[Literal["all", "train", "test"], About("The part of the file that is used", "", _DATA)] = "all"
    test_fraction: Annotated[float, Field(gt=0, lt=1), About("The test split's share", "", _DATA)] = 0.25
    correlation: Annotated[
        float, Field(ge=0, le=1), About("Of a path's fading, from one slot to the next", "", _ONE_PACE)
    ] = 0.9
    correlation_range: Annotated[
        tuple[float, float] | None,
        BeforeValidator(_pace_range),
        About("Low and high: each user's own 1 - correlation is log-uniform between them", "", _FADING),
    ] = None
    speed_mps: Annotated[float, Field(ge=0, le=1e4), About("The users' speed, for Doppler shifts", "m/s", _PATHS)] = 0.0
    drift_deg_per_s: Annotated[
        float,
        Field(ge=0, le=1e6),
        About("The standard deviation of the rate at which users' angles drift", "°/s", _PATHS),
    ] = 0.0

    @property
    def channel_kind(self) -> str:
        """A statistical model's name, ``traced``, ``matrices``, or ``own`` for a function."""
        if not isinstance(self.channel, str) or IMPORT_NAME.fullmatch(self.channel):
            return "own"
        if self.channel in (*SCATTERED, *CDL, "rayleigh"):
            return self.channel
        recorded = self.channel_axes or recordings.split_name(self.channel)[0].suffix.lower() in recordings.SUFFIXES
        return "matrices" if recorded and self.channel != "munich" else "traced"

    @property
    def typical_correlation(self) -> float:
        """The median user's."""
        return self.correlation if self.correlation_range is None else 1 - float(np.prod(self.correlation_range) ** 0.5)

    @property
    def has_paths(self) -> bool:
        return self.channel_kind not in ("matrices", "rayleigh")


class CsiSettings(Settings):
    """What the base station knows of the channel."""

    csi: Annotated[
        Literal["exact", "fca", "blind"], About("Known, or estimated from pilots with or without the coupling")
    ] = "exact"
    csi_delay: Annotated[int, Field(ge=0, le=1000), About("The age of what is known", "slots")] = 0
    pilots: Annotated[_Users | None, _OR_NONE, About("Orthogonal pilots; if none, one a user", "", _ESTIMATED)] = None
    pilot_snr_db: Annotated[_Decibels | None, _OR_NONE, About("If none, snr_db", "dB", _ESTIMATED)] = None
    covariance: Annotated[
        Literal["known", "averaged"], About("Whether the base station knows the paths' angles", "", _ANGLES)
    ] = "known"
    sounding: Annotated[
        _Users | None, _OR_NONE, About("The most users who send a pilot in a slot, for scheduling and link")
    ] = None
    pilot_overhead: Annotated[
        float, Field(ge=0, lt=1), About("The share of a slot that each pilot takes, for scheduling and link")
    ] = 0.0
    oracle: Annotated[bool, About("Whether the base station is told what it cannot know, in link and calibration")] = (
        False
    )

    @property
    def exact_csi(self) -> bool:
        return self.csi == "exact" and not self.csi_delay and self.sounding is None


class HardwareSettings(Settings):
    """How what is sent differs from what is meant."""

    amplitude_error_db: Annotated[
        float, Field(ge=0, le=20), About("The standard deviation of each port's gain", "dB")
    ] = 0.0
    phase_error_deg: Annotated[float, Field(ge=0, le=360), About("The same for its phase", "°")] = 0.0
    weight_bits: Annotated[
        Annotated[int, Field(ge=2, le=52)] | None, _OR_NONE, About("For a drive's real and imaginary part", "bits")
    ] = None
    assumed_coupling: Annotated[
        str | Matrix | None, BeforeValidator(checked_coupling), About("The coupling believed in, if not the true one")
    ] = None
    coupling_error: Annotated[float, Field(ge=0, le=1), About("A random relative error on that belief")] = 0.0
    charge_reflection: Annotated[bool, About("Whether the budget counts incident power, not accepted power")] = False

    @property
    def port_spread(self) -> FloatArray:
        """The standard deviations of a port's logarithmic gain: in nepers, and in radians."""
        return np.array([self.amplitude_error_db * np.log(10) / 20, np.radians(self.phase_error_deg)])

    @property
    def port_variance(self) -> float:
        return float(np.sum(self.port_spread**2))

    @property
    def ideal_hardware(self) -> bool:
        errors = self.amplitude_error_db, self.phase_error_deg, self.weight_bits, self.coupling_error
        return not (any(errors) or self.assumed_coupling or self.charge_reflection)


class CalibrationSettings(Settings):
    """What users report of their SINR, and how the ports' errors move."""

    report_noise_db: Annotated[
        float, Field(ge=0, le=20), About("The standard deviation of a report", "dB", _CALIBRATION)
    ] = 1.0
    report_step_db: Annotated[
        float, Field(ge=0, le=20), About("Reports are rounded to this; 0 leaves them", "dB", _CALIBRATION)
    ] = 0.0
    report_delay: Annotated[int, Field(ge=0, le=1000), About("How late a report is", "slots", _CALIBRATION)] = 0
    wideband_reports: Annotated[bool, About("Whether one report covers all a user's subbands", "", _CALIBRATION)] = (
        False
    )
    error_drift: Annotated[
        float, Field(ge=0, le=1), About("What a slot renews of each port's error, as a share of its size", "", _DRIFT)
    ] = 0.0


class ServiceSettings(Settings):
    """How scheduled users are served."""

    streams: Annotated[_Users, About("The most users on one subband", "", _SCHEDULING)] = 8
    precoder: Annotated[
        Literal["mrt", "zf", "sp", "insp", "rinsp", "rzf", "wmmse"], About("What serves them", "", _SCHEDULING)
    ] = "rinsp"
    rates: Annotated[
        Literal["shannon", "mcs", "nr"],
        About("Capacity, or in scheduling and link 5G's schemes with ideal codes, or with real ones and HARQ"),
    ] = "shannon"
    mcs_margin_db: Annotated[float, Field(ge=0, le=40), About("Taken off the expected SINR", "dB", _MCS)] = 0.0
    harq_attempts: Annotated[int, Field(ge=1, le=16), About("How often a block is sent at most", "", _NR)] = 4
    feedback_delay: Annotated[
        int, Field(ge=1, le=64), About("From sending a block to acting on its ACK or NACK", "slots", _NR)
    ] = 4
    target_bler: Annotated[
        float, Field(ge=1e-4, le=0.9), About("The share of first attempts that the outer loop lets fail", "", _NR)
    ] = 0.1


class TrafficSettings(Settings):
    """What the users have to send."""

    traffic: Annotated[
        str,
        BeforeValidator(lambda value: name_or_source("traffic", value, TRAFFIC)),
        About("full; in scheduling and link also poisson, bursty or a file"),
    ] = "full"
    load: Annotated[float, Field(ge=0, le=1e4), About("Offered by all users together", "bit/s/Hz", _PACKETS)] = 20.0
    packet_bits: Annotated[int, Field(ge=1, le=10**12), About("A packet's size", "bits", _PACKETS)] = 12_000
    burst_slots: Annotated[float, Field(ge=1, le=limits.SLOTS), About("A burst's mean length", "slots", _BURSTS)] = 10.0
    burst_duty: Annotated[float, Field(ge=1e-3, le=1), About("The share of time in bursts", "", _BURSTS)] = 0.25
    buffer_bits: Annotated[
        Annotated[int, Field(ge=1, le=10**15)] | None, _OR_NONE, About("Each user's buffer", "bits", _QUEUES)
    ] = None
    deadline_slots: Annotated[_Slots | None, _OR_NONE, About("The longest delay allowed", "slots", _QUEUES)] = None

    @model_validator(mode="after")
    def _bursts_fit(self) -> Self:
        if self.traffic == "bursty" and self.burst_duty < 1 and self.burst_slots * (1 / self.burst_duty - 1) < 1:
            raise ValueError("burst_duty is too high for burst_slots: pauses would last under one slot")
        return self


class RewardSettings(Settings):
    """What is rewarded."""

    reward: Annotated[
        str | Callable[..., Any],
        BeforeValidator(lambda value: name_or_source("reward", value, REWARDS, files=False, code=True)),
        About("se or a function; in scheduling and link also proportional-fair, alpha-fair, on-time or drops"),
    ] = "se"
    alpha: Annotated[float, Field(ge=0, le=10), About("0 is the sum rate, and more is fairer", "", _ALPHA_FAIR)] = 1.0
    fairness_slots: Annotated[
        float, Field(ge=1, le=limits.SLOTS), About("The time constant of average rates", "slots", _SCHEDULING)
    ] = 20.0

    @property
    def fairness(self) -> float | None:
        """The α of the reward's utility; None if the reward is no utility."""
        return {"proportional-fair": 1.0, "alpha-fair": self.alpha}.get(str(self.reward))


GROUPS: dict[str, type[Settings]] = {
    "frame": Frame,
    "array": ArraySettings,
    "channel": ChannelSettings,
    "CSI": CsiSettings,
    "hardware": HardwareSettings,
    "calibration": CalibrationSettings,
    "service": ServiceSettings,
    "traffic": TrafficSettings,
    "reward": RewardSettings,
}
_Group = TypeVar("_Group", bound=Settings)


def part(scenario: Settings, group: type[_Group], **changes: Any) -> _Group:
    """One group of a scenario's fields. ``changes`` are taken as valid."""
    values = {name: getattr(scenario, name) for name in group.model_fields} | changes
    return cast(_Group, group.model_construct(**values))
