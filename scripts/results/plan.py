"""The plan of ``sdenv results``: which agents are trained, and the cases on which they meet the baselines."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.intervals import ratio_samples

TRAINING_SEEDS = (0, 1, 2)
# Each evaluation seed was fixed before the training that it scores, and is used for nothing else
EVALUATION_SEED = 230706958
LEARNERS_SEED = 6958  # for `FLAT_CASES`

TASK_CONSTANT = "best constant action, the task itself"  # the name of a table's reference row
# Of a flat form
ZERO = "zero action"
CONSTANT = "best constant action"

_GRADIENT: dict[str, Any] = {"algo": "gradient"}
_SCHEDULER: dict[str, Any] = {"task": "scheduling", "algo": "es"}
_PACKETS: dict[str, Any] = _SCHEDULER | {"network": "packet"}
_BEAMS: dict[str, Any] = _GRADIENT | {"task": "beamforming", "network": "unrolled"}
_LINK: dict[str, Any] = {"task": "link", "learning_rate": 0.01}
_PER_USER: dict[str, Any] = {"network": "per-user"}
_LINKS_FLAWS: dict[str, Any] = {"sounding": 4, "correlation_range": (5e-4, 5e-2), "rates": "nr"}
_VIDEO_LINK: dict[str, Any] = {"preset": "cell-xr", "users": 10} | _LINKS_FLAWS
_OLD_CSI: dict[str, Any] = {"preset": "road", "csi_delay": 1}
_PORT_ERRORS: dict[str, Any] = {"preset": "road", "amplitude_error_db": 0.5, "phase_error_deg": 3.0}
_SECTORS: dict[str, Any] = {"preset": "city", "sectors": 3, "element": "3gpp"}
_RANGES = {"snr_db": (5, 35), "spacing": (0.15, 0.4), "loss": (1e-12, 1e-2), "users": (4, 12)}

# Keywords of `agents.train`. The shipped weights are these runs with seed 0.
SHIPPED: dict[str, dict[str, Any]] = {
    "cell-traffic": _SCHEDULER | {"scenario": "cell-traffic", "reward": "drops", "steps": 2_400_000},
    "cell-xr": _PACKETS | {"scenario": "cell-xr", "slots": 120, "randomise": {"users": (20, 24)}, "steps": 3_600_000},
    "cell-fair": _PER_USER | {"task": "scheduling", "scenario": "cell-fair"},
    "cell": _SCHEDULER | {"scenario": "cell", "steps": 128_000, "depth": 0, "learning_rate": 0.005},
    "compact": _GRADIENT | {"scenario": "compact", "steps": 200_000, "guides": [0], "width": 16, "depth": 0},
    "compact-aged": _GRADIENT | {"scenario": "compact-aged", "steps": 400_000, "guides": [0, 12]},
    "compact-hardware": _GRADIENT | {"scenario": "compact-hardware", "steps": 300_000, "guides": [4, 10, 16]},
    "general": _GRADIENT | {"steps": 300_000, "guides": [0], "width": 24, "depth": 2, "randomise": _RANGES},
    "beams": _BEAMS | {"scenario": "compact", "steps": 25_000},
    "beams-aged": _BEAMS | {"scenario": "compact-aged", "guides": [4, 10, 16, 22]},
    "beams-hardware": _BEAMS | {"scenario": "compact-hardware"},
    "link": _LINK | {"scenario": "link", "steps": 800_000},
    "link-traffic": _LINK | {"scenario": "link-traffic", "reward": "drops", "steps": 800_000},
    "video-link": _PER_USER | {"task": "link", "scenario": _VIDEO_LINK, "steps": 10_000_000},
    "calibration": {"task": "calibration", "scenario": "calibration", "steps": 30_000},
    "road": _PER_USER | {"task": "network", "scenario": "road"},
    "city": {"task": "network", "scenario": "city", "steps": 9_600},
}
RECIPES: dict[str, dict[str, Any]] = SHIPPED | {
    "compact, unguided": _GRADIENT | {"steps": 1_000_000, "depth": 4},
    "compact, PPO": {},
    "road, old CSI": {"task": "network", "scenario": _OLD_CSI, "steps": 6_400},
    "road, port errors": {"task": "network", "scenario": _PORT_ERRORS, "steps": 6_400},
    "munich-sites": _PER_USER | {"scenario": "munich-sites", "split": "train", "steps": 300_000},
    "one mast": _PER_USER | {"task": "network", "scenario": _SECTORS, "sites": 1, "steps": 300_000},
    "video-link, per-user": _PER_USER | {"task": "link", "scenario": _VIDEO_LINK},
    **{
        f"{preset}, per-user": _PER_USER | {"scenario": preset}
        for preset in ("link", "cell-xr", "compact", "cell-traffic", "link-traffic", "compact-aged")
    },
}


class Column(NamedTuple):
    """A column of a table that shows the mean of one of `sdenv.evaluate`'s results."""

    title: str
    key: str
    format_spec: str


class Case(NamedTuple):
    """One comparison of agents with baselines. All its policies meet the same channels, whichever task they act in."""

    title: str
    scenario: dict[str, Any]
    agents: list[str]  # keys of `RECIPES`, or of `STOCK`
    baselines: list[str]  # each is tuned; ``beams/NAME`` is the beamforming task's baseline NAME
    task: str = "precoding"
    metric: str = "se"  # the per-episode result that ranks the policies
    episodes: int = 4096
    slots: int = 2  # where neither actions nor policies have a memory, many short episodes give the narrowest intervals
    warm_up: int = 0  # slots left out at each end of an episode
    columns: Sequence[Column] = ()  # shown beside the metric
    flat_id: str = ""  # the Gymnasium id of the task's flat form, if stock learners train on this case
    stock: Sequence[str] = ()  # keys of `STOCK` that have rows, with the flat form's constants, beside the agents
    gamma: float = 0.0  # their discount, chosen on validation seeds
    most_seeds: int = len(TRAINING_SEEDS)  # on which any of them trains
    flat_knobs: slice | None = None  # if given, a cheaper search for the best constant varies only these of its entries
    # If given, the task's own best constant action has a row too. It maps the number of users to search directions.
    task_directions: Callable[[int], FloatArray] | None = None

    @property
    def evaluation_scenario(self) -> dict[str, Any]:
        return self.scenario | {"slots": self.slots}

    @property
    def references(self) -> dict[str, Sequence[int]]:
        """The rows that follow the agents and baselines, each with its training seeds."""
        rows: dict[str, Sequence[int]] = {} if self.task_directions is None else {TASK_CONSTANT: (0,)}
        if self.stock:
            rows |= {ZERO: (0,), CONSTANT: (0,)} | dict.fromkeys(self.stock, TRAINING_SEEDS[: self.most_seeds])
        return rows

    @property
    def lower_is_better(self) -> bool:
        return self.metric in ("dropped", "packet_loss")

    def task_of(self, policy: str) -> str:
        """The task in which one of this case's agents or baselines acts."""
        return "beamforming" if chooses_beams(policy) else self.task

    def samples(self, per_episode: Mapping[str, FloatArray]) -> FloatArray:
        """One policy's metric in each episode. Drops are in % of the mean arrivals, which no policy changes."""
        if self.metric == "packet_loss":
            lost = per_episode["user_lost"].sum(-1)
            share = ratio_samples(lost, lost + per_episode["user_delivered"].sum(-1))
            assert share is not None
            return 100 * share
        if self.metric == "upt_mbps":
            files = per_episode["user_delivered"] + per_episode["user_lost"] + per_episode["user_unfinished"]
            mean = ratio_samples(per_episode["user_upt_mbps"].sum(-1), (files > 0).sum(-1))
            assert mean is not None
            return mean
        values = per_episode[self.metric]
        if self.metric == "dropped":
            return 100 * values / per_episode["arrived"].mean()
        return values


class StockLearner(NamedTuple):
    """An algorithm with all its defaults, on one environment."""

    algorithm: str  # as module:name
    policy: str
    seeds: Sequence[int]
    steps: int = 100_000
    sets_gamma: bool = True  # to the case's
    policy_kwargs: Mapping[str, Any] = {}


def chooses_beams(policy: str) -> bool:
    """Whether an agent (``beams``, ``beams-aged``) or a baseline (``beams/greedy``) acts in the beamforming task."""
    return policy.startswith("beams")


def baseline_name(policy: str) -> str:
    """The name by which `sdenv.baselines` knows one of a case's baselines."""
    return policy.removeprefix("beams/")


def _link_directions(users: int) -> FloatArray:
    """Directions (3, 5 × users) in the link task's action: the two cautions and the margin, of all users at once.

    The users are statistically alike, so a constant action has no reason to treat them differently.
    """
    knob_of_all_users = np.eye(5).repeat(users, axis=-1)
    return knob_of_all_users[2:]  # the first two knobs are pilot priorities and weights


def _transfer_case(fields: dict[str, Any]) -> Case:
    """The ``general`` agent on a scenario outside its training ranges."""
    words = [str(value) if name == "preset" else f"{name}={value}" for name, value in fields.items()]
    return Case(", ".join(words), fields, agents=["general"], baselines=["wmmse-greedy"], episodes=512)


_SE = Column("SE", "se", ".1f")
_GEOMETRIC_SE = Column("geometric SE", "geometric_se", ".1f")
_FAIRNESS_COLUMNS = (
    Column("Jain", "jain", ".2f"),
    Column("5 % rate", "rate_p5", ".2f"),
    Column("streams", "streams", ".1f"),
)
_LINK_COLUMNS = (
    Column("Mbit/s", "mbps", ".0f"),
    Column("BLER", "bler", ".1%"),
    Column("resent", "retransmissions", ".1%"),
    Column("CSI age", "csi_age", ".1f"),
)
_DELAY_COLUMNS = (Column("delay", "delay_mean", ".1f"), Column("95 % delay", "delay_p95", ".0f"))

_OPTIMISERS = ["beams/wmmse-robust", "wmmse", "wmmse-greedy", "greedy", "exhaustive", "fixed", "rzf"]
PRECODING = [
    Case(
        "compact",
        {},
        agents=["beams", "compact", "compact, unguided", "compact, PPO"],
        baselines=[*_OPTIMISERS, "rinsp", "mrt"],
    ),
    Case(
        "compact-aged",
        {"preset": "compact-aged"},
        agents=["beams-aged", "compact-aged"],
        baselines=["beams/wmmse-predict", *_OPTIMISERS],
        episodes=96,
        slots=100,
    ),
    Case(
        "compact-hardware",
        {"preset": "compact-hardware"},
        agents=["beams-hardware", "compact-hardware"],
        baselines=[*_OPTIMISERS, "beams/wmmse-greedy", "beams/greedy"],
    ),
    Case(
        "compact-doppler",
        {"preset": "compact-doppler"},
        agents=["beams-aged"],
        baselines=["beams/wmmse-predict", "beams/wmmse-robust", "wmmse-greedy", "greedy"],
        episodes=96,
        slots=100,
    ),
]

_SCHEDULERS = ["greedy", "pf", "max-weight", "m-lwdf", "edf", "sus", "round-robin", "ofdma", "random"]
_CELL_FAIR = Case(
    "cell-fair",
    {"preset": "cell-fair"},
    agents=["cell-fair"],
    baselines=_SCHEDULERS,
    task="scheduling",
    metric="reward",
    episodes=256,
    slots=100,
    columns=(_SE, *_FAIRNESS_COLUMNS),
)
_CELL_TRAFFIC = Case(
    "cell-traffic",
    {"preset": "cell-traffic", "reward": "drops"},
    agents=["cell-traffic"],
    baselines=_SCHEDULERS,
    task="scheduling",
    metric="dropped",
    episodes=256,
    slots=400,
    warm_up=100,
    columns=(_SE, *_FAIRNESS_COLUMNS, *_DELAY_COLUMNS),
)
SCHEDULING = [
    Case(
        "cell",
        {"preset": "cell"},
        agents=["cell"],
        baselines=["greedy", "sus", "round-robin", "ofdma", "random"],
        task="scheduling",
        columns=_FAIRNESS_COLUMNS,
    ),
    Case(
        "cell with 5G rates at 30 dB",
        {"preset": "cell", "rates": "mcs", "snr_db": 30},
        agents=[],
        baselines=["greedy", "sus", "round-robin", "ofdma"],
        task="scheduling",
        columns=_FAIRNESS_COLUMNS,
    ),
    _CELL_FAIR,
    _CELL_TRAFFIC,
]

_LINK_RULES = ["textbook", "age-aware", "oracle"]
LINK = [
    Case(
        "link",
        {"preset": "link"},
        agents=["link"],
        baselines=_LINK_RULES,
        task="link",
        metric="reward",
        episodes=256,
        slots=100,
        columns=(_GEOMETRIC_SE, _SE, *_LINK_COLUMNS),
        task_directions=_link_directions,
    ),
    Case(
        "link-traffic",
        {"preset": "link-traffic", "reward": "drops"},
        agents=["link-traffic"],
        baselines=_LINK_RULES,
        task="link",
        metric="dropped",
        episodes=128,
        slots=400,
        warm_up=100,
        columns=(_SE, *_LINK_COLUMNS, *_DELAY_COLUMNS),
    ),
]

_CELL_XR = Case(
    "cell-xr",
    {"preset": "cell-xr"},
    agents=["cell-xr"],
    baselines=["packet-aware"],
    task="scheduling",
    metric="packet_loss",
    episodes=384,
    slots=160,
    warm_up=20,
    columns=(Column("UPT, Mbit/s", "upt_mbps", ".0f"), Column("delay", "packet_delay", ".1f")),
)
# As long as compact's 20 elements, to within a quarter wavelength
HALF_WAVE = {"elements": 10, "spacing": 0.5}
PACKETS = [
    _CELL_XR._replace(
        baselines=["packet-aware", "edf"],
        episodes=1024,
        flat_id="sdenv/SchedulingFlat-v1",
        stock=["PPO"],
        gamma=0.85,
        most_seeds=1,
    ),
    _CELL_XR._replace(title="cell-xr with 16 users", scenario={"preset": "cell-xr", "users": 16}),
    _CELL_XR._replace(title="cell-xr with 24 users", scenario={"preset": "cell-xr", "users": 24}),
    _CELL_XR._replace(title="cell-xr in Link", task="link"),
    _CELL_XR._replace(
        title="cell-xr in Link, with 14 users and link's pilots, fading and HARQ",
        scenario={"preset": "cell-xr", "users": 14} | _LINKS_FLAWS,
        task="link",
        episodes=192,
    ),
]


def _capacity_case(array: str, rule: str, users: int, orientation_deg: float) -> Case:
    fields = {"preset": "cell-xr", "deadline_s": 0.01, "users": users, "orientation_deg": orientation_deg}
    fields |= {} if array == "compact" else HALF_WAVE
    return _CELL_XR._replace(title=array, scenario=fields, agents=[], baselines=[rule], episodes=64)


# Each rule is tuned at a number of users near its capacity. Each array has the angle that loses the fewest frames.
CAPACITY = [
    _capacity_case("compact", "packet-aware", 19, 67.5),
    _capacity_case("compact", "edf", 12, 0),
    _capacity_case("half-wavelength", "packet-aware", 15, 72.5),
    _capacity_case("half-wavelength", "edf", 10, 72.5),
]

CALIBRATION = Case(
    "calibration",
    {"preset": "calibration"},
    agents=["calibration"],
    baselines=["uncalibrated", "spsa", "fit", "oracle"],
    task="calibration",
    episodes=128,
    slots=100,
)

_ROAD = Case(
    "road",
    {"preset": "road"},
    agents=["road"],
    baselines=["selfish", "reuse", "priced", "priced-wmmse", "priced-subband", "central-wmmse"],
    task="network",
    metric="geometric_se",
    episodes=96,
    slots=100,
    columns=(
        _SE,
        _FAIRNESS_COLUMNS[1],
        Column("median SINR, dB", "sinr_p50_db", ".1f"),
        Column("spent", "spent", ".0%"),
    ),
)
NETWORK = [
    _ROAD._replace(flat_id="sdenv/NetworkFlat-v1", stock=["PPO"], gamma=0.5, most_seeds=1, flat_knobs=slice(None)),
    _ROAD._replace(title="city", scenario={"preset": "city"}, agents=["city"], episodes=32),
    _ROAD._replace(title="road with CSI one slot old", scenario=_OLD_CSI, agents=["road, old CSI"], episodes=48),
    _ROAD._replace(title="road with port errors", scenario=_PORT_ERRORS, agents=["road, port errors"], episodes=48),
    _ROAD._replace(title="sectored city", scenario=_SECTORS, agents=["one mast"], episodes=12),
    _ROAD._replace(title="munich-sites", scenario={"preset": "munich-sites", "split": "test"}, agents=["munich-sites"]),
    _ROAD._replace(
        title="city-traffic",
        scenario={"preset": "city-traffic"},
        agents=["city"],
        metric="upt_mbps",
        episodes=16,
        slots=200,
        columns=(Column("5 % UPT", "upt_p5_mbps", ".1f"), _SE, Column("BLER", "bler", ".1%"), _ROAD.columns[-1]),
    ),
]


def _per_user_case(case: Case, *baselines: str) -> Case:
    """The per-user network on the episodes of an earlier ``case``, against its best rules."""
    return case._replace(agents=[f"{case.title}, per-user"], baselines=list(baselines), task_directions=None)


PER_USER = [
    _CELL_FAIR._replace(baselines=["pf"]),
    _per_user_case(LINK[0], "age-aware"),
    _per_user_case(_CELL_XR._replace(episodes=PACKETS[0].episodes), "packet-aware"),
    _per_user_case(_CELL_XR._replace(title="video-link", scenario=_VIDEO_LINK, task="link"), "packet-aware"),
    _per_user_case(PRECODING[0], "wmmse", "wmmse-greedy"),
    _ROAD._replace(baselines=["priced-wmmse", "priced-subband"]),
    # No setting of the forms or the learner was chosen on these
    _per_user_case(_CELL_TRAFFIC, "edf"),
    _per_user_case(LINK[1], "age-aware"),
    _per_user_case(PRECODING[1], "wmmse-greedy"),
]
_LINE_LENGTH = 4.5  # in wavelengths, which is that of `HALF_WAVE`
_HARDWARE: dict[str, dict[str, Any]] = {"faultless": {"preset": "road"}, "port errors of 0.5 dB and 3°": _PORT_ERRORS}
SPACINGS = {
    hardware: [
        _ROAD._replace(
            title=f"{count} elements, {hardware}",
            scenario=fields | {"users": 8, "subcarriers": 2, "elements": count, "spacing": _LINE_LENGTH / (count - 1)},
            agents=[],
            baselines=["priced-wmmse"],
            episodes=64,
        )
        for count in (10, 13, 16, 19, 25, 37)
    ]
    for hardware, fields in _HARDWARE.items()
}

STOCK = {
    "PPO": StockLearner("stable_baselines3:PPO", "MlpPolicy", TRAINING_SEEDS),
    "PPO, default discount": StockLearner("stable_baselines3:PPO", "MlpPolicy", (0,), sets_gamma=False),
    # The default memory of 256 takes several times as long
    "RecurrentPPO": StockLearner(
        "sb3_contrib:RecurrentPPO", "MlpLstmPolicy", (0,), policy_kwargs={"lstm_hidden_size": 32}
    ),
}
FLAT_CASES = [
    Case("compact", {}, agents=[*STOCK], baselines=["wmmse", "wmmse-greedy"], flat_id="sdenv/PrecodingFlat-v1"),
    _CELL_FAIR._replace(agents=[*STOCK], baselines=["pf"], flat_id="sdenv/SchedulingFlat-v1", gamma=0.85),
    LINK[0]._replace(
        agents=[*STOCK],
        baselines=["age-aware"],
        flat_id="sdenv/LinkFlat-v1",
        gamma=0.85,
        flat_knobs=slice(None),
    ),
    CALIBRATION._replace(
        agents=["PPO"],
        baselines=["fit"],
        flat_id="sdenv/CalibrationFlat-v1",
        gamma=0.5,
        most_seeds=1,
        flat_knobs=slice(-2, None),  # the ports are statistically alike, so each port's own knob stays at 0
    ),
]

TRANSFER = [
    _transfer_case({"users": 2}),
    _transfer_case({"users": 16, "elements": 32}),
    _transfer_case({"users": 24}),
    _transfer_case({"elements": 8}),
    _transfer_case({"elements": 64}),
    _transfer_case({"snr_db": -5}),
    _transfer_case({"snr_db": 45}),
    _transfer_case({"spacing": 0.1}),
    _transfer_case({"spacing": 0.5}),
    _transfer_case({"preset": "munich"}),
    _transfer_case({"preset": "paper"}),
]
