"""Which networks each task has, and which algorithms train them. A task names its rows in ``agent_family``."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from sdenv.agents.algorithms.base import Learner
from sdenv.agents.algorithms.episode_gradient import EpisodeGradient
from sdenv.agents.algorithms.evolution import Evolution, PerUserEvolution, SmallStepEvolution
from sdenv.agents.algorithms.finite_difference import fastest_gradient
from sdenv.agents.algorithms.gradient import Gradient
from sdenv.agents.algorithms.multi_cell_gradient import MultiCellGradient
from sdenv.agents.algorithms.reinforcement import PerUserReinforcement, Reinforcement
from sdenv.agents.networks.base import Agent
from sdenv.agents.networks.calibration import CalibrationAgent
from sdenv.agents.networks.graph import BeamformingAgent, PrecodingAgent, SchedulingAgent, WeightingAgent
from sdenv.agents.networks.link import LinkAgent
from sdenv.agents.networks.packets import PacketAgent
from sdenv.agents.networks.per_user import PerUserAgent
from sdenv.agents.networks.sites import SiteAgent
from sdenv.agents.networks.stock import StockAgent
from sdenv.agents.networks.unrolled import UnrolledAgent
from sdenv.agents.settings import NO_GUIDES, Training
from sdenv.tasks.base import Task
from sdenv.tasks.registry import TaskLike, chosen_task, reference


class Pairing(NamedTuple):
    network: str
    algo: str
    agent: type[Agent]
    learner: Callable[..., Learner]
    # Defaults
    width: int
    depth: int
    steps: int


_PACKETS = Pairing("packet", "es", PacketAgent, SmallStepEvolution, 8, 2, 1_000_000)
_PER_USER = (
    Pairing("per-user", "es", PerUserAgent, PerUserEvolution, 8, 0, 1_000_000),
    Pairing("per-user", "ppo", PerUserAgent, PerUserReinforcement, 24, 1, 1_000_000),
)

# The first row that fits is the default
TABLE = {
    "precoding": (
        Pairing("equivariant", "ppo", PrecodingAgent, Reinforcement, 32, 3, 200_000),
        Pairing("equivariant", "sac", PrecodingAgent, Reinforcement, 32, 3, 50_000),
        Pairing("equivariant", "gradient", PrecodingAgent, fastest_gradient, 32, 3, 500_000),
        Pairing("mlp", "ppo", PrecodingAgent, Reinforcement, 256, 2, 200_000),
        Pairing("mlp", "sac", PrecodingAgent, Reinforcement, 256, 2, 50_000),
        Pairing("mlp", "gradient", PrecodingAgent, fastest_gradient, 256, 2, 500_000),
        *_PER_USER,
    ),
    "beamforming": (
        Pairing("mlp", "ppo", BeamformingAgent, Reinforcement, 256, 2, 200_000),
        Pairing("mlp", "sac", BeamformingAgent, Reinforcement, 256, 2, 50_000),
        Pairing("mlp", "gradient", BeamformingAgent, Gradient, 256, 2, 500_000),
        Pairing("unrolled", "gradient", UnrolledAgent, Gradient, 16, 3, 50_000),
    ),
    "scheduling": (
        Pairing("equivariant", "ppo", SchedulingAgent, Reinforcement, 32, 3, 40_000),
        Pairing("equivariant", "sac", SchedulingAgent, Reinforcement, 32, 3, 10_000),
        Pairing("equivariant", "es", WeightingAgent, Evolution, 8, 1, 1_000_000),
        Pairing("mlp", "ppo", SchedulingAgent, Reinforcement, 256, 2, 40_000),
        Pairing("mlp", "sac", SchedulingAgent, Reinforcement, 256, 2, 10_000),
        Pairing("mlp", "es", WeightingAgent, Evolution, 8, 1, 1_000_000),
        _PACKETS,
        *_PER_USER,
    ),
    "link": (Pairing("recurrent", "es", LinkAgent, Evolution, 16, 1, 1_000_000), _PACKETS, *_PER_USER),
    "calibration": (Pairing("recurrent", "gradient", CalibrationAgent, EpisodeGradient, 16, 1, 50_000),),
    "network": (Pairing("unrolled", "gradient", SiteAgent, MultiCellGradient, 24, 4, 20_000), *_PER_USER),
    "stock": (
        Pairing("mlp", "ppo", StockAgent, Reinforcement, 64, 2, 200_000),
        Pairing("mlp", "sac", StockAgent, Reinforcement, 64, 2, 50_000),
    ),
}

# Why a family has no other algorithms, or where to find them
_OTHER_ALGOS = {
    "precoding": "; es learns a scheduler's weights",
    "beamforming": "; es learns a scheduler's weights",
    "scheduling": "; choosing users has no gradient",
    "link": "; for stock {algo}, use sdenv/LinkFlat-v1",
    "calibration": "; for stock {algo}, use sdenv/CalibrationFlat-v1",
    "network": "; for stock {algo}, use sdenv/NetworkFlat-v1",
}


def pairing_of(task: type[Task], network: str | None, algo: str | None) -> Pairing:
    """None stands for the default."""
    family = TABLE[task.agent_family]
    network = network or family[0].network
    rows = [row for row in family if row.network == network]
    if not rows:
        choices = " or ".join(dict.fromkeys(repr(row.network) for row in family))
        raise ValueError(f"network: the {task.name} task takes {choices}, not {network!r}")
    for row in rows:
        if algo in (None, row.algo):
            return row
    choices = " or ".join(row.algo for row in rows)
    others = " or ".join(row.network for row in family if row.algo == algo)
    if others:
        raise ValueError(f"algo: the {network} network does not learn by {algo}; use {choices}, or network {others}")
    hint = _OTHER_ALGOS.get(task.agent_family, "").format(algo=algo)
    raise ValueError(f"algo: the {task.name} task's agent learns by {choices}{hint}")


def asked_pairing(task: type[Task], given: Mapping[str, Any]) -> Pairing:
    """For the training settings that a user has ``given``, in any spelling."""
    asked = Training(**given).model_dump(exclude_unset=True)
    return pairing_of(task, asked.get("network"), asked.get("algo"))


def training_settings(task: TaskLike | None = None, **given: Any) -> Training:
    """Settings whose defaults suit the task, algorithm and network that are given. None leaves one at its default."""
    kind = chosen_task(task, None)
    chosen = {name: value for name, value in given.items() if value is not None}
    row = asked_pairing(kind, chosen)
    defaults = {name: getattr(row, name) for name in ("network", "algo", "width", "depth", "steps")}
    settings = Training(task=reference(kind), **defaults | chosen)
    if settings.guides and not row.agent.takes_guides:
        raise ValueError(NO_GUIDES)
    if row.agent.rule_parameters is None and settings.rule:
        raise ValueError(f"rule: with {row.algo}, the {row.network} network builds on no rule")
    rule = row.agent.rule_parameters and row.agent.rule_parameters(**settings.rule or {}).model_dump(mode="json")
    return settings.model_copy(update={"rule": rule})
