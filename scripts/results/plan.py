"""Which agents are trained, and what each is judged against."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sdenv.aliases import FloatArray

TRAINING_SEEDS = (0, 1, 2)
EVALUATION_SEED = 6958  # used for nothing else

_GRADIENT: dict[str, Any] = {"algo": "gradient"}
_SCHEDULER: dict[str, Any] = {"task": "scheduling", "algo": "es"}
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
}
RECIPES: dict[str, dict[str, Any]] = SHIPPED | {
    "compact, unguided": _GRADIENT | {"steps": 1_000_000, "depth": 4},
    "compact, PPO": {},
    **{
        f"{name}, PPO MLP": {"scenario": name, "network": "mlp"}
        for name in ("compact", "compact-aged", "compact-hardware")
    },
}


class Case(NamedTuple):
    title: str
    scenario: dict[str, Any]
    agents: list[str]
    rivals: list[str]  # for precoding, differences are also taken against the first
    task: str = "precoding"
    metric: str = "se"

    @property
    def judged_scenario(self) -> dict[str, Any]:
        """Where actions have no future, many short episodes give the narrowest intervals."""
        return self.scenario if self.task == "scheduling" else self.scenario | {"slots": 2}

    @property
    def episodes(self) -> int:
        return 256 if self.task == "scheduling" else 4096

    def samples(self, per_episode: Mapping[str, FloatArray]) -> FloatArray:
        """One policy's metric in each episode. Drops are in % of the mean arrivals, which no policy changes."""
        values = per_episode[self.metric]
        return 100 * values / per_episode["arrived"].mean() if self.metric == "dropped" else values


def _tuned(*names: str) -> list[str]:
    return [f"{name}@tuned" for name in names]


_OPTIMISERS = ["wmmse", "wmmse-greedy", "greedy", "exhaustive"]
_HEURISTICS = ["greedy", *_tuned("pf", "max-weight", "m-lwdf", "edf", "sus", "round-robin", "ofdma"), "random"]
_ON_COMPACT = ["compact", "compact, unguided", "compact, PPO", "compact, PPO MLP"]

CASES = [
    Case("compact", {}, _ON_COMPACT, [*_OPTIMISERS, "fixed@tuned", "rzf", "rinsp", "zf", "mrt"]),
    Case(
        "compact-aged",
        {"preset": "compact-aged"},
        ["compact-aged", "compact-aged, PPO MLP"],
        ["wmmse", *_tuned(*_OPTIMISERS, "fixed")],
    ),
    Case(
        "compact-hardware",
        {"preset": "compact-hardware"},
        ["compact-hardware", "compact-hardware, PPO MLP"],
        [*_tuned(*_OPTIMISERS, "fixed", "rzf", "rinsp", "mrt"), "wmmse"],
    ),
    Case(
        "compact-hardware, in Beamforming",
        {"preset": "compact-hardware"},
        [],
        _tuned("greedy", "wmmse-greedy"),
        "beamforming",
    ),
    Case("cell", {"preset": "cell"}, ["cell"], _HEURISTICS, "scheduling"),
    Case("cell-fair", {"preset": "cell-fair"}, ["cell-fair"], _HEURISTICS, "scheduling", "reward"),
    Case(
        "cell-traffic",
        {"preset": "cell-traffic", "reward": "drops"},
        ["cell-traffic"],
        _HEURISTICS,
        "scheduling",
        "dropped",
    ),
]
# Stable-Baselines3's algorithms with every default, on the flat forms. SAC takes ten times as long for a step.
STOCK_STEPS = {"PPO": 100_000, "SAC": 20_000}
FLAT_CASES = [
    Case("compact", {}, [*STOCK_STEPS], ["wmmse", "wmmse-greedy"]),
    Case("cell-fair", {"preset": "cell-fair"}, [*STOCK_STEPS], ["pf@tuned"], "scheduling", "reward"),
    Case(
        "cell-traffic",
        {"preset": "cell-traffic", "reward": "drops"},
        [*STOCK_STEPS],
        ["edf@tuned"],
        "scheduling",
        "dropped",
    ),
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
        _OPTIMISERS[:2],
    )
    for fields in _UNSEEN
]
