"""Changes to the presets, alone and in seeded mixes, and each task's rules from the plain one up."""

import warnings
from collections import ChainMap
from collections.abc import Mapping
from itertools import combinations, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sdenv.config.fields import idle_fields
from sdenv.config.presets import PRESETS
from sdenv.config.scenario import Scenario, preset_task
from sdenv.envs.vector import make_vector
from sdenv.files.tables import format_csv
from sdenv.randomness import Purpose, derive_seed, seeded_keys
from sdenv.simulator import Downlink

PAIRS = 16
MIXES = 8
SLOTS = 40  # of the longest episodes, and so of the files
_USERS = 24
_RECORDING = "recording.npy"
_ARRIVALS = "arrivals.csv"


class Option(NamedTuple):
    """Changes to a preset. Fields that belong together are one change."""

    changes: tuple[dict[str, Any], ...]
    context: dict[str, Any]  # what the changes need to apply

    @property
    def title(self) -> str:
        parts = [", ".join(f"{name}={value}" for name, value in change.items()) for change in self.changes]
        return "; ".join(parts)

    @property
    def changed(self) -> dict[str, Any]:
        return {name: value for change in self.changes for name, value in change.items()}

    @property
    def fields(self) -> dict[str, Any]:
        return self.context | self.changed

    def with_files_in(self, folder: Path) -> dict[str, Any]:
        files = _RECORDING, _ARRIVALS
        return {name: str(folder / value) if value in files else value for name, value in self.fields.items()}


def _option(context: dict[str, Any] | None = None, /, **fields: Any) -> Option:
    return Option((fields,), context or {})


_COUPLED = {"element": "dipole", "coupling": "induced-emf"}
_BARE = {"element": "isotropic", "coupling": "none"}  # where a file or the channel brings the array
_PORT_ERRORS = {"amplitude_error_db": 0.5, "phase_error_deg": 3}
_DROPS = {"reward": "drops", "load": 30}

GROUPS = {
    "CSI": [
        _option(csi="fca"),
        _option(_COUPLED, csi="blind"),
        _option(csi="fca", pilot_snr_db=0),
        _option(csi="fca", pilots=4),
        _option(csi="fca", covariance="averaged"),
        _option(csi_delay=1),
        _option(csi_delay=4),
        _option(sounding=2),
        _option(sounding=24),
        _option(pilot_overhead=0.03),
        _option(report_noise_db=4),
        _option(report_step_db=4),
        _option(report_delay=8),
        _option(wideband_reports=True),
    ],
    "hardware": [
        _option(**_PORT_ERRORS),
        _option(amplitude_error_db=2, phase_error_deg=12),
        _option(**_PORT_ERRORS, precoder="robust"),
        _option(error_drift=0.1),
        _option(weight_bits=6),
        _option(_COUPLED, assumed_coupling="none"),
        _option(coupling_error=0.05),
        _option(_COUPLED, charge_reflection=True),
    ],
    "array": [
        _option(elements=6),
        _option(spacing=0.1),
        _option(spacing=0.5),
        _option(loss=1e-6),
        _option(**_COUPLED),
        _option({"element": "dipole"}, coupling="dipoles-20"),
        _option(layout="grid", rows=4),
        _option(layout="ring"),
        _option(downtilt_deg=10),
        _option(_BARE, patterns="ring-6", touchstone="ring-6"),
    ],
    "matching": [_option(_COUPLED, matching=kind) for kind in ("decoupling", "per-port", "none")],
    "channel": [
        *[_option(channel=name) for name in ("around", "sectors", "uniform", "cdl-c", "cdl-d", "munich")],
        _option(_BARE, channel="rayleigh"),
        _option(_BARE | {"channel_axes": "episode,slot,subcarrier,user,port"}, channel=_RECORDING),
        _option({"correlation_range": None}, correlation=0.5),
        _option(speed_mps=30),
        _option(drift_deg_per_s=300),
        _option(snr_db=0),
        _option(snr_db=40),
        _option(subcarriers=1),
        _option(tones=4),
    ],
    "rates": [
        *[_option(rates=kind) for kind in ("shannon", "mcs", "nr")],
        _option(rates="mcs", mcs_margin_db=3),
        _option({"rates": "nr"}, harq_attempts=1),
        _option({"rates": "nr"}, feedback_delay=12),
        _option({"rates": "nr"}, target_bler=0.01),
        _option(streams=2),
        *[_option(precoder=name) for name in ("mrt", "zf", "sp", "insp", "rzf", "wmmse")],
    ],
    "traffic": [
        *[_option(traffic=kind) for kind in ("poisson", "bursty", _ARRIVALS)],
        _option(_DROPS, traffic="bursty", deadline_slots=10),
        _option(_DROPS, traffic="poisson", buffer_bits=60_000),
    ],
    "sites": [
        _option(site_distance_m=80),
        _option(power_dbm=10),
        _option(neighbours=4),
        _option(backhaul_delay=4),
    ],
}


def all_rows() -> list[Option]:
    return [*presets(), *alone(), *pairs(), *mixed_flaws()]


def presets() -> list[Option]:
    return [_option(preset=name) for name in PRESETS]


def alone() -> list[Option]:
    return [option for group in GROUPS.values() for option in group]


def pairs() -> list[Option]:
    """Options of two groups that do not set the same field."""
    return _sample([two for groups in combinations(GROUPS.values(), 2) for two in product(*groups)], PAIRS)


def mixed_flaws() -> list[Option]:
    """A flaw of the CSI, one of the hardware, and another channel, which every task takes."""
    in_every_task = [option for option in GROUPS["CSI"] if option.fields.keys() & {"csi", "csi_delay"}]
    hardware = [option for option in GROUPS["hardware"] if not option.fields.keys() & {"precoder", "error_drift"}]
    channels = [option for option in GROUPS["channel"] if not option.context]
    return _sample(list(product(in_every_task, hardware, channels)), MIXES)


def _sample(choices: list[tuple[Option, ...]], count: int) -> list[Option]:
    """Of the ``choices`` in which no two options set the same field, each joined into one."""
    possible = [
        Option(sum((one.changes for one in parts), ()), dict(ChainMap(*(one.context for one in parts))))
        for parts in choices
        if not any(first.fields.keys() & second.fields.keys() for first, second in combinations(parts, 2))
    ]
    order = np.random.default_rng(derive_seed(0, Purpose.DESIGN)).permutation(len(possible))
    return [possible[index] for index in order[:count]]


def write_files(folder: Path) -> None:
    """The files that the options replay: channel matrices of eight half-wave elements, and a table of arrivals."""
    folder.mkdir(parents=True, exist_ok=True)
    seed = derive_seed(0, Purpose.DESIGN)
    scenario = Scenario(users=_USERS, elements=8, spacing=0.5, channel="around", correlation=0.97)
    downlink = Downlink(scenario, lanes=8)
    episode = downlink.start(seeded_keys(seed, downlink.lanes))
    recorded = []
    for _ in range(SLOTS + 10):  # delayed CSI needs some slots before an episode
        recorded.append(episode.process.channel @ downlink.modes.to_elements.mT)
        episode.advance()
    np.save(folder / _RECORDING, np.stack(recorded, 1).astype(np.complex64))

    slots, users = np.nonzero(np.random.default_rng(seed).random((SLOTS, _USERS)) < 0.2)
    rows = [{"slot": int(slot), "user": int(user), "bits": 100_000} for slot, user in zip(slots, users, strict=True)]
    (folder / _ARRIVALS).write_text(format_csv(rows), "utf-8")


class Ladder(NamedTuple):
    """A task's plain rule, its best one and any oracle, and the episodes that they play."""

    task: str
    preset: str
    rules: tuple[str, ...]
    episodes: int
    slots: int
    rules_by_reward: Mapping[str, tuple[str, ...]] = {}

    def rules_for(self, scenario: Scenario) -> tuple[str, ...]:
        return self.rules_by_reward.get(str(scenario.reward), self.rules)


_BY_REWARD = {"se": ("round-robin", "greedy"), "packets": ()} | dict.fromkeys(
    ("drops", "on-time"), ("round-robin", "edf")
)
_PACKETS_ALONE = dict.fromkeys(("drops", "on-time", "se", "proportional-fair"), ())
LADDERS = {
    "precoding": Ladder("precoding", "compact", ("rzf", "wmmse-greedy"), 64, 2),
    "beamforming": Ladder("beamforming", "compact", ("rzf", "wmmse-predict"), 8, 10),
    "scheduling": Ladder("scheduling", "cell-fair", ("round-robin", "pf"), 8, SLOTS, _BY_REWARD),
    "packets": Ladder("scheduling", "cell-xr", ("round-robin", "packet-aware"), 8, SLOTS, _PACKETS_ALONE),
    "link": Ladder("link", "link", ("textbook", "age-aware", "oracle"), 8, SLOTS),
    "calibration": Ladder("calibration", "calibration", ("uncalibrated", "fit", "oracle"), 8, SLOTS),
    "network": Ladder("network", "road", ("selfish", "priced-subband", "central-wmmse"), 4, SLOTS),
}


def environment(column: str, option: Option, folder: Path) -> Any:
    """None if the column's task refuses the ``option``, or a field that it changes has no effect there."""
    ladder = LADDERS[column]
    fields = option.with_files_in(folder)
    preset = fields.pop("preset", ladder.preset)
    if preset_task(preset) != preset_task(ladder.preset):
        return None
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            env = make_vector(ladder.task, 1, preset, slots=ladder.slots, **fields)
        except ValueError:
            return None
    return None if idle_fields(env.scenario, option.changed.keys() - {"preset"}, env.core.task.field_usage()) else env
