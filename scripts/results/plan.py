"""Which agents are trained, and what each is judged against."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sdenv.aliases import FloatArray

TRAINING_SEEDS = (0, 1, 2)
EVALUATION_SEED = 230706958
LEARNERS_SEED = 6958  # each was fixed before its training, and serves nothing else
STOCK_PPO = "stock PPO, flat form"
FLAT_CONSTANT = "best constant action, flat form"
TASK_CONSTANT = "best constant action, the task itself"

_GRADIENT: dict[str, Any] = {"algo": "gradient"}
_SCHEDULER: dict[str, Any] = {"task": "scheduling", "algo": "es"}
_BEAMS: dict[str, Any] = _GRADIENT | {"task": "beamforming", "network": "unrolled"}
_LINK: dict[str, Any] = {"task": "link", "learning_rate": 0.01}
_RANGES = {"snr_db": (5, 35), "spacing": (0.15, 0.4), "loss": (1e-12, 1e-2), "users": (4, 12)}

# Keywords of `agents.train`. The shipped weights are these runs with seed 0.
SHIPPED: dict[str, dict[str, Any]] = {
    "cell-traffic": _SCHEDULER | {"scenario": "cell-traffic", "reward": "drops", "steps": 2_400_000},
    "cell-fair": _SCHEDULER | {"scenario": "cell-fair", "steps": 500_000, "learning_rate": 0.01},
    "cell": _SCHEDULER | {"scenario": "cell", "steps": 128_000, "depth": 0, "learning_rate": 0.005},
    "compact": _GRADIENT | {"scenario": "compact", "steps": 200_000, "guides": [0], "width": 16, "depth": 0},
    "compact-aged": _GRADIENT | {"scenario": "compact-aged", "steps": 400_000, "guides": [0, 12]},
    "compact-hardware": _GRADIENT | {"scenario": "compact-hardware", "steps": 300_000, "guides": [4, 10, 16]},
    "general": _GRADIENT | {"steps": 300_000, "guides": [0], "width": 24, "depth": 2, "randomise": _RANGES},
    "beams": _BEAMS | {"scenario": "compact", "steps": 25_000},
    "beams-aged": _BEAMS | {"scenario": "compact-aged", "guides": [4, 10, 16, 22]},
    "beams-hardware": _BEAMS | {"scenario": "compact-hardware"},
    "link": _LINK | {"scenario": "link", "steps": 1_600_000},
    "link-traffic": _LINK | {"scenario": "link-traffic", "reward": "drops", "steps": 800_000},
    "calibration": {"task": "calibration", "scenario": "calibration", "steps": 30_000},
}
RECIPES: dict[str, dict[str, Any]] = SHIPPED | {
    "compact, unguided": _GRADIENT | {"steps": 1_000_000, "depth": 4},
    "compact, PPO": {},
}


class Case(NamedTuple):
    """Every policy of a case meets the same channels, whichever task it acts in."""

    title: str
    scenario: dict[str, Any]
    agents: list[str]
    rivals: list[str]  # each is tuned; ``beams/NAME`` acts in the beamforming task
    task: str = "precoding"
    metric: str = "se"
    episodes: int = 4096
    slots: int = 2  # where neither actions nor policies have a memory, many short episodes give the narrowest intervals
    warm_up: int = 0
    stock_steps: int = 0  # if any, stock PPO and the best constant actions join the table

    @property
    def judged_scenario(self) -> dict[str, Any]:
        return self.scenario | {"slots": self.slots}

    @property
    def others(self) -> dict[str, Sequence[int]]:
        """The rows beside the agents and rivals, with their training seeds."""
        if not self.stock_steps:
            return {}
        return {STOCK_PPO: TRAINING_SEEDS, FLAT_CONSTANT: (0,)} | ({TASK_CONSTANT: (0,)} if self.task == "link" else {})

    def task_of(self, policy: str) -> str:
        return "beamforming" if policy.startswith("beams") else self.task

    def samples(self, per_episode: Mapping[str, FloatArray]) -> FloatArray:
        """One policy's metric in each episode. Drops are in % of the mean arrivals, which no policy changes."""
        values = per_episode[self.metric]
        return 100 * values / per_episode["arrived"].mean() if self.metric == "dropped" else values


_OPTIMISERS = ["beams/wmmse-robust", "wmmse", "wmmse-greedy", "greedy", "exhaustive", "fixed", "rzf"]
_WHOLE: dict[str, Any] = {"episodes": 96, "slots": 100}
_HEURISTICS = ["greedy", "pf", "max-weight", "m-lwdf", "edf", "sus", "round-robin", "ofdma", "random"]
_FAIR = Case("cell-fair", {"preset": "cell-fair"}, ["cell-fair"], _HEURISTICS, "scheduling", "reward", 256, 100)
_DROPS = {"preset": "cell-traffic", "reward": "drops"}
_TRAFFIC = Case("cell-traffic", _DROPS, ["cell-traffic"], _HEURISTICS, "scheduling", "dropped", 256, 400, 100)

PRECODING = [
    Case("compact", {}, ["beams", "compact", "compact, unguided", "compact, PPO"], [*_OPTIMISERS, "rinsp", "mrt"]),
    Case(
        "compact-aged",
        {"preset": "compact-aged"},
        ["beams-aged", "compact-aged"],
        ["beams/wmmse-predict", *_OPTIMISERS],
        **_WHOLE,
    ),
    Case(
        "compact-hardware",
        {"preset": "compact-hardware"},
        ["beams-hardware", "compact-hardware"],
        [*_OPTIMISERS, "beams/wmmse-greedy", "beams/greedy"],
    ),
    Case(
        "compact-doppler",
        {"preset": "compact-doppler"},
        ["beams-aged"],
        ["beams/wmmse-predict", "beams/wmmse-robust", "wmmse-greedy", "greedy"],
        **_WHOLE,
    ),
]
_MCS = {"preset": "cell", "rates": "mcs", "snr_db": 30}
SCHEDULING = [
    Case("cell", {"preset": "cell"}, ["cell"], ["greedy", "sus", "round-robin", "ofdma", "random"], "scheduling"),
    Case("cell with 5G rates at 30 dB", _MCS, [], ["greedy", "sus", "round-robin", "ofdma"], "scheduling"),
    _FAIR,
    _TRAFFIC,
]
_RULES = ["textbook", "age-aware", "oracle"]
_LINK_DROPS = {"preset": "link-traffic", "reward": "drops"}
LINK = [
    Case("link", {"preset": "link"}, ["link"], _RULES, "link", "reward", 256, 100, stock_steps=300_000),
    Case("link-traffic", _LINK_DROPS, ["link-traffic"], _RULES, "link", "dropped", 128, 400, 100),
]
_FITS = ["uncalibrated", "spsa", "fit", "oracle"]
CALIBRATION = Case(
    "calibration", {"preset": "calibration"}, ["calibration"], _FITS, "calibration", "se", 128, 100, stock_steps=100_000
)
# Stable-Baselines3's algorithms with every default, on the flat forms: steps and seeds. SAC's steps are far slower.
STOCK = {"PPO": (100_000, TRAINING_SEEDS), "SAC": (20_000, TRAINING_SEEDS[:1])}
FLAT_CASES = [
    Case("compact", {}, [*STOCK], ["wmmse", "wmmse-greedy"]),
    _FAIR._replace(agents=[*STOCK], rivals=["pf"]),
    _TRAFFIC._replace(agents=[*STOCK], rivals=["edf"]),
]
_UNSEEN: list[dict[str, Any]] = [
    {"users": 2},
    {"users": 16, "elements": 32},
    {"users": 24},
    {"elements": 8},
    {"elements": 64},
    {"snr_db": -5},
    {"snr_db": 45},
    {"spacing": 0.1},
    {"spacing": 0.5},
    {"preset": "munich"},
    {"preset": "paper"},
]
TRANSFER = [
    Case(
        ", ".join(str(v) if k == "preset" else f"{k}={v}" for k, v in fields.items()),
        fields,
        ["general"],
        ["wmmse-greedy"],
        episodes=512,
    )
    for fields in _UNSEEN
]
