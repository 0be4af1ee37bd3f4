"""A scenario's fields, in the groups that its parts are given. The defaults are the preset ``compact``."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias, TypeVar, cast

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from sdenv import limits
from sdenv.aliases import FloatArray
from sdenv.config.array import ArraySettings, Carrier, Matrix, checked_coupling
from sdenv.config.deployment import DeploymentSettings
from sdenv.config.fields import OR_NONE, About, Need, Usage, name_or_source, none_by_name
from sdenv.config.traffic import TrafficSettings
from sdenv.files import DATA
from sdenv.files.channels import recordings
from sdenv.phy.sinr import power_budget
from sdenv.validation import IMPORT_NAME, Settings

SCATTERED = ("end-fire", "around", "sectors", "uniform")
CDL = ("cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e")
AIMED = ("end-fire", "around", *CDL)  # their paths spread around a direction, which a deployment can give
_TRACES = {"munich": DATA / "munich.csv", "munich-sites": DATA / "munich_sites.npz"}
CHANNELS = (*SCATTERED, *CDL, *_TRACES, "rayleigh")
SPLITS = ("all", "train", "test")
REWARDS = ("se", "proportional-fair", "alpha-fair", "on-time", "drops", "packets")
PRECODERS = ("mrt", "zf", "sp", "insp", "rinsp", "rzf", "wmmse", "robust")
NULLING_PRECODERS = ("rinsp", "rzf", "wmmse", "robust")  # they serve a set of users as well as selection rates it
REWARD_NAMES = list(REWARDS)  # every task adds those of its own, and refuses the others'

# A task that does not list one of these in `Task.uses` refuses any other value
NEUTRAL = {
    "sites": 1,
    "sectors": 1,
    "traffic": "full",
    "rates": "shannon",
    "classes": None,
    "data_share": 1.0,
    "tones": 1,
    "sounding": None,
    "pilot_overhead": 0.0,
    "oracle": False,
}

_Decibels: TypeAlias = Annotated[float, Field(ge=-100, le=150)]
_Users: TypeAlias = Annotated[int, Field(ge=1, le=limits.USERS)]
_Slots: TypeAlias = Annotated[int, Field(ge=1, le=limits.SLOTS)]


def buffers_csi(scenario: Any, task: Usage) -> bool:
    """Whether the base station has to make do with what each user's last pilot told it."""
    return task.buffers_csi or scenario.sounding is not None


def _channel_is(words: str, *kinds: str) -> Need:
    """A user's own model is handed the whole scenario, so it may use any field."""
    return Need(words, lambda s, _: s.channel_kind in (*kinds, "own"))


_END_FIRE = _channel_is("channel end-fire or around", "end-fire", "around")
_SCATTERED = _channel_is("channel end-fire, around, sectors or uniform", *SCATTERED)
_STATISTICAL = _channel_is("a statistical channel", *SCATTERED, *CDL)
_UNDEPLOYED = Need("deployment none", lambda s, _: not s.is_deployed)
_SHADOWED = Need(
    f"{_STATISTICAL.words}, and {_UNDEPLOYED.words}", lambda s, task: _STATISTICAL.met(s, task) and not s.is_deployed
)
_TRACED = _channel_is("a ray-traced channel", "traced")
_DATA = _channel_is("a channel from a file", "traced", "matrices")
_RELATIVE = Need(f"{_DATA.words}, and {_UNDEPLOYED.words}", lambda s, task: _DATA.met(s, task) and not s.is_deployed)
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
_SCHEDULING = Need("the scheduling or link task", listed=True)
_QUEUEING = Need("the scheduling, link or network task", listed=True)
_MCS = Need("rates mcs or nr", lambda s, _: s.rates != "shannon")
_NR = Need("rates nr", lambda s, _: s.has_harq)
_CALIBRATION = Need("the calibration task", listed=True)
_DRIFT = Need(f"{_CALIBRATION.words}, and port errors", lambda s, _: s.port_variance > 0, listed=True)
_ALPHA_FAIR = Need("reward alpha-fair", lambda s, _: s.reward == "alpha-fair")


def _axes(value: Any) -> Any:
    if isinstance(value, list | tuple) and all(isinstance(word, str) for word in value):
        value = ",".join(value)
    value = none_by_name(value)
    return ",".join(recordings.parse_axes(value)) if isinstance(value, str) else value


def _pace_range(value: Any) -> Any:
    """Two numbers, which a command line may give as ``low,high`` or ``low:high``."""
    value = none_by_name(value)
    if value is None:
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


def _centres(count: int) -> FloatArray:
    """The centres of ``count`` equal parts of the range from -0.5 to 0.5."""
    return (np.arange(count) + 0.5) / count - 0.5


class Frame(Carrier):
    """The users, the band and the time that all parts share."""

    users: Annotated[_Users, About("The number of users U of a site, each with one antenna")] = 8
    snr_db: Annotated[
        _Decibels, About("The transmit power of one subcarrier over the noise power", "dB", _UNDEPLOYED)
    ] = 20.0
    bandwidth_hz: Annotated[
        float,
        Field(gt=0, le=1e12),
        About("The bandwidth. Subcarriers reach from edge to edge; with tones, equal subbands fill it", "Hz"),
    ] = 20e6
    subcarriers: Annotated[
        int,
        Field(ge=1, le=limits.SUBCARRIERS),
        About("The number of simulated subcarriers K; each stands for a subband with its own beams"),
    ] = 5
    tones: Annotated[
        int,
        Field(ge=1, le=limits.TONES),
        About("In scheduling, link and network, the frequencies within a subband at which its beams are received"),
    ] = 1
    slots: Annotated[
        _Slots, About("The length of an episode. The default grows to hold a table of traffic", "slots")
    ] = 100
    slot_s: Annotated[float, Field(ge=1e-7, le=10), About("The length of a slot", "s")] = 1e-3

    @property
    def frequencies_hz(self) -> FloatArray:
        """(K,) subcarriers. With tones, they are the centres of K equal subbands; else they reach the band's edges."""
        if self.tones > 1 or self.subcarriers == 1:
            return self.carrier_hz + self.bandwidth_hz * _centres(self.subcarriers)
        return self.carrier_hz + self.bandwidth_hz * np.linspace(-0.5, 0.5, self.subcarriers)

    @property
    def tone_offsets_hz(self) -> FloatArray:
        """(T,) from a subband's centre, evenly over its share of the band."""
        return self.bandwidth_hz / self.subcarriers * _centres(self.tones)

    @property
    def symbols(self) -> float:
        """In one slot of the whole band; bits over this are bit/s/Hz."""
        return self.bandwidth_hz * self.slot_s

    @property
    def budget(self) -> float:
        """The power that the beams of one subcarrier may cost together."""
        return float(power_budget(self.users))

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
        About(
            "The channel model: end-fire, around, sectors, uniform, cdl-a to cdl-e, munich, munich-sites, rayleigh,"
            " a file or a function"
        ),
    ] = "end-fire"
    channel_axes: Annotated[
        str | None,
        BeforeValidator(_axes),
        About("The order of the axes in a file of channel matrices, such as slot,user,subcarrier,port", "", _MATRICES),
    ] = None
    transmitter: Annotated[
        Annotated[int, Field(ge=0)] | str | None,
        OR_NONE,
        About("Which transmitter is the base station, by number or name, in a file that holds several", "", _TRACED),
    ] = None
    paths: Annotated[
        int, Field(ge=1, le=limits.PATHS), About("The number of propagation paths to each user", "", _SCATTERED)
    ] = 4
    angle_spread_deg: Annotated[
        float,
        Field(ge=0, le=180),
        About("The largest angle between a path and its user's mean direction", "°", _END_FIRE),
    ] = 5.0
    delay_spread_s: Annotated[
        float, Field(ge=0, le=1e-3), About("The RMS delay spread of a user's paths", "s", _STATISTICAL)
    ] = 100e-9
    shadowing_db: Annotated[
        float,
        Field(ge=0, le=30),
        About("The standard deviation of the users' log-normal shadowing", "dB", _SHADOWED),
    ] = 4.0
    path_scaling: Annotated[
        Literal["1/sqrt(p)", "1/p"], About("The factor on each path's amplitude, for p paths", "", _SCATTERED)
    ] = "1/sqrt(p)"
    orientation_deg: Annotated[
        float, Field(ge=-360, le=360), About("The azimuth that the array's x axis points to", "°", _PATHS)
    ] = 0.0
    normalise: Annotated[
        Literal["median", "none"],
        About("Whether a file's channels are scaled to give its median user unit power", "", _RELATIVE),
    ] = "median"
    split: Annotated[
        Literal["all", "train", "test"] | None,
        BeforeValidator(lambda value: name_or_source("split", none_by_name(value), SPLITS, files=False)),
        About(
            "The part of a file's data that episodes are drawn from: all, train or test. A file of your own has none "
            "by default, which draws from all of it, but evaluates only the built-in rules",
            "",
            _DATA,
        ),
    ] = "all"
    test_fraction: Annotated[
        float, Field(gt=0, lt=1), About("The share of a file's data that goes into the test split", "", _DATA)
    ] = 0.25
    correlation: Annotated[
        float,
        Field(ge=0, le=1),
        About(
            "The correlation of a path's fading from one slot to the next. Where speed_mps or a file gives Doppler "
            "shifts, the default is 1, so that they alone age the channel",
            "",
            _ONE_PACE,
        ),
    ] = 0.9
    correlation_range: Annotated[
        tuple[float, float] | None,
        BeforeValidator(_pace_range),
        About(
            "Two numbers, low and high. Each user fades at its own pace, with 1 - correlation drawn log-uniformly"
            " between them",
            "",
            _FADING,
        ),
    ] = None
    speed_mps: Annotated[
        float, Field(ge=0, le=1e4), About("The users' speed, which gives their paths Doppler shifts", "m/s", _PATHS)
    ] = 0.0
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
        suffix = recordings.split_name(self.channel)[0].suffix.lower()
        recorded = self.channel_axes or suffix in recordings.SUFFIXES
        return "matrices" if recorded and self.channel not in _TRACES else "traced"

    @property
    def trace_path(self) -> Path:
        """The file or folder of a ray-traced channel."""
        return _TRACES.get(str(self.channel), Path(str(self.channel)))

    @property
    def reads_own_channels(self) -> bool:
        """Whether the channels come from a user's recording or ray trace."""
        return self.channel_kind in ("traced", "matrices") and self.channel not in CHANNELS

    @property
    def used_part(self) -> tuple[str, float]:
        """The split of a file's data that is played, and the share of the test split."""
        return self.split or "all", self.test_fraction

    @property
    def typical_correlation(self) -> float:
        """The median user's correlation from slot to slot."""
        return self.correlation if self.correlation_range is None else 1 - float(np.prod(self.correlation_range) ** 0.5)

    @property
    def has_paths(self) -> bool:
        return self.channel_kind not in ("matrices", "rayleigh")


class CsiSettings(Settings):
    """Channel state information: what the base station knows of the channel."""

    csi: Annotated[
        Literal["exact", "fca", "blind"],
        About(
            "Whether channels are known exactly, or estimated from pilots by an estimator that is "
            "field-coupling-aware or blind to coupling"
        ),
    ] = "exact"
    csi_delay: Annotated[
        int, Field(ge=0, le=1000), About("How old the CSI is when the base station uses it", "slots")
    ] = 0
    pilots: Annotated[
        _Users | None,
        OR_NONE,
        About(
            "The number of orthogonal pilot sequences that the users share. With none, each has its own", "", _ESTIMATED
        ),
    ] = None
    pilot_snr_db: Annotated[
        _Decibels | None,
        OR_NONE,
        About(
            "The SNR of the uplink pilots; with a deployment, behind a loss of 100 dB. With none, it is the downlink's",
            "dB",
            _ESTIMATED,
        ),
    ] = None
    covariance: Annotated[
        Literal["known", "averaged"],
        About("Whether the estimator knows the angles of each user's paths, or averages over all angles", "", _ANGLES),
    ] = "known"
    sounding: Annotated[
        _Users | None,
        OR_NONE,
        About("In scheduling, link and network, the most users of a site who can send a pilot (SRS) in one slot"),
    ] = None
    pilot_overhead: Annotated[
        float,
        Field(ge=0, lt=1),
        About("In scheduling, link and network, the share of a slot that each user's pilot takes from data"),
    ] = 0.0
    oracle: Annotated[
        bool,
        About(
            "Whether the base station is told what it cannot know: the true channels in link and network, the port "
            "errors in calibration"
        ),
    ] = False

    @property
    def exact_csi(self) -> bool:
        return self.csi == "exact" and not self.csi_delay and self.sounding is None


class HardwareSettings(Settings):
    """How what is sent differs from what is meant."""

    amplitude_error_db: Annotated[
        float, Field(ge=0, le=20), About("The standard deviation of each port's gain error", "dB")
    ] = 0.0
    phase_error_deg: Annotated[
        float, Field(ge=0, le=360), About("The standard deviation of each port's phase error", "°")
    ] = 0.0
    weight_bits: Annotated[
        Annotated[int, Field(ge=2, le=52)] | None,
        OR_NONE,
        About("The resolution to which a port drive's real and imaginary parts are rounded", "bits"),
    ] = None
    assumed_coupling: Annotated[
        str | Matrix | None,
        BeforeValidator(checked_coupling),
        About("The coupling that the base station believes in. With none, it knows the true one"),
    ] = None
    coupling_error: Annotated[
        float,
        Field(ge=0, le=1),
        About("The relative size of a random error in the coupling matrix that the base station believes in"),
    ] = 0.0
    charge_reflection: Annotated[
        bool, About("Whether power that the ports reflect counts against the power budget")
    ] = False

    @property
    def port_spread(self) -> FloatArray:
        """The standard deviations of a port's logarithmic gain: in nepers, and in radians."""
        return np.array(self._port_deviations())

    @property
    def port_variance(self) -> float:
        gain, phase = self._port_deviations()
        return gain * gain + phase * phase

    def _port_deviations(self) -> tuple[float, float]:
        return self.amplitude_error_db * math.log(10) / 20, math.radians(self.phase_error_deg)

    @property
    def ideal_hardware(self) -> bool:
        errors = self.amplitude_error_db, self.phase_error_deg, self.weight_bits, self.coupling_error
        return not (any(errors) or self.assumed_coupling or self.charge_reflection)


class CalibrationSettings(Settings):
    """What users report of their SINR, and how the ports' errors move."""

    report_noise_db: Annotated[
        float,
        Field(ge=0, le=20),
        About("The standard deviation of the noise on a user's SINR report", "dB", _CALIBRATION),
    ] = 1.0
    report_step_db: Annotated[
        float,
        Field(ge=0, le=20),
        About("The step to which SINR reports are rounded; 0 is no rounding", "dB", _CALIBRATION),
    ] = 0.0
    report_delay: Annotated[
        int,
        Field(ge=0, le=1000),
        About("How late a SINR report reaches the base station", "slots", _CALIBRATION),
    ] = 0
    wideband_reports: Annotated[
        bool,
        About("Whether a user sends one SINR report for all its subbands, in place of one for each", "", _CALIBRATION),
    ] = False
    error_drift: Annotated[
        float,
        Field(ge=0, le=1),
        About("How far each port's error drifts in a slot, as a share of its standard deviation", "", _DRIFT),
    ] = 0.0


class ServiceSettings(Settings):
    """How scheduled users are served."""

    streams: Annotated[_Users, About("The most users that one subband serves at once", "", _SCHEDULING)] = 8
    precoder: Annotated[
        str | Callable[..., Any],
        BeforeValidator(lambda value: name_or_source("precoder", value, PRECODERS, files=False, code=True)),
        About(f"The precoder that serves the scheduled users: {', '.join(PRECODERS)} or a function", "", _SCHEDULING),
    ] = "rinsp"
    rates: Annotated[
        Literal["shannon", "mcs", "nr"],
        About(
            "How SINR becomes rate. Scheduling, link and network also offer 5G's modulation and coding schemes"
            " (MCS), with ideal codes or with block errors and HARQ"
        ),
    ] = "shannon"
    data_share: Annotated[
        float,
        Field(ge=1e-3, le=1),
        About(
            "In scheduling, link and network, the share of bandwidth × time that carries data. With 1, there is no "
            "guard band, cyclic prefix, control channel or reference signal. With rates nr, the default is 0.766"
        ),
    ] = 1.0
    mcs_margin_db: Annotated[
        float,
        Field(ge=0, le=40),
        About("The margin that is taken off the expected SINR before an MCS is chosen", "dB", _MCS),
    ] = 0.0
    harq_attempts: Annotated[
        int, Field(ge=1, le=16), About("The most HARQ attempts for one block, the first included", "", _NR)
    ] = 4
    feedback_delay: Annotated[
        int, Field(ge=1, le=64), About("The time from sending a block to acting on its HARQ ACK or NACK", "slots", _NR)
    ] = 4
    target_bler: Annotated[
        float,
        Field(ge=1e-4, le=0.9),
        About("The block error rate (BLER) of first attempts that outer-loop link adaptation (OLLA) aims for", "", _NR),
    ] = 0.1


class RewardSettings(Settings):
    """What is rewarded."""

    reward: Annotated[
        str | Callable[..., Any],
        BeforeValidator(lambda value: name_or_source("reward", value, REWARD_NAMES, files=False, code=True)),
        About(
            "The reward: se for spectral efficiency, or a function; in scheduling, link and network also "
            "proportional-fair, alpha-fair, on-time, drops or packets"
        ),
    ] = "se"
    alpha: Annotated[
        float,
        Field(ge=0, le=10),
        About(
            "The α of the α-fair utility: 0 is the sum rate, 1 proportional fairness, and more is fairer",
            "",
            _ALPHA_FAIR,
        ),
    ] = 1.0
    fairness_slots: Annotated[
        float,
        Field(ge=1, le=limits.SLOTS),
        About(
            "The time constant of the users' average rates, which fair rewards and schedulers go by", "slots", _QUEUEING
        ),
    ] = 20.0

    @property
    def fairness(self) -> float | None:
        """The α of the reward's utility; None if the reward is no utility."""
        return {"proportional-fair": 1.0, "alpha-fair": self.alpha}.get(str(self.reward))

    @property
    def rewards_packets(self) -> bool:
        """Then the observation shows each queue's head packet."""
        return self.reward == "packets"


GROUPS: dict[str, type[Settings]] = {
    "frame": Frame,
    "array": ArraySettings,
    "channel": ChannelSettings,
    "deployment": DeploymentSettings,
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
