"""For each task: which networks and algorithms it has, how they act, and which of its agents are shipped.

A task names its family in ``agent_family``.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import torch

from sdenv.agents.agent import Agent, WeightingAgent
from sdenv.agents.calibration import CalibrationAgent, calibration_network
from sdenv.agents.evolution import LinkEvolution, PacketEvolution, SchedulingEvolution
from sdenv.agents.features import BeamformingLayout, Layout, PrecodingLayout, SchedulingLayout
from sdenv.agents.gradient import ByDifferences, Gradient, ThroughEpisodes, ThroughUnrolled
from sdenv.agents.learners import Learner
from sdenv.agents.link import LinkAgent, link_network
from sdenv.agents.networks import Actor, Shape
from sdenv.agents.packets import PacketAgent, packet_network
from sdenv.agents.reinforcement import GraphReinforcement
from sdenv.agents.settings import NO_GUIDES, Training
from sdenv.agents.site_training import ThroughSites
from sdenv.agents.sites import SiteAgent, SiteNetwork
from sdenv.agents.stock import StockAgent, StockLearner, stock_actor
from sdenv.agents.unrolled import Unrolled, UnrolledAgent
from sdenv.baselines.calibration import FitParameters
from sdenv.baselines.link import AgeAwareParameters
from sdenv.baselines.network import PricedParameters
from sdenv.baselines.packets import PacketAwareParameters
from sdenv.baselines.parameters import RuleParameters
from sdenv.baselines.robust import RobustParameters
from sdenv.baselines.schedulers import FairParameters
from sdenv.config.scenario import Scenario
from sdenv.envs.vector import make_vector
from sdenv.tasks.base import Task
from sdenv.tasks.registry import TaskLike, chosen_task, reference, task_class
from sdenv.tasks.scheduling.base import ScheduledTask
from sdenv.validation import import_object

_STEPS = {"ppo": 200_000, "sac": 50_000, "gradient": 500_000, "es": 1_000_000}
_NO_DEPTH = "network: 'unrolled' needs a depth of 1 or more"
# Width and depth
_SIZES = {"equivariant": (32, 3), "mlp": (256, 2), "unrolled": (16, 3), "recurrent": (16, 1), "packet": (8, 2)}


class Family(ABC):
    networks: ClassVar[tuple[str, ...]]  # the first of each is the default
    algos: ClassVar[tuple[str, ...]]
    other_algos: ClassVar[str] = ""  # why there are no others, or where to find them
    mlp_fields: ClassVar[tuple[str, ...]] = ("users",)  # that fix the size of an mlp
    keeps_last: ClassVar[bool] = False  # checkpoint, in place of the one with the best validation
    makes_environment: ClassVar[bool] = False  # whether `actor` does, and so imports what the scenario names
    relatives: ClassVar[Mapping[str, type["Family"]]] = {}  # the families of the task's further networks

    def __init__(self, task: type[Task]) -> None:
        self.task = task

    def also_plays(self, task: type[Task]) -> bool:
        """Whether weights that were trained in this family's task mean the same in another."""
        return False

    def settings(self, **given: Any) -> Training:
        """Checked settings, whose defaults suit the algorithm and network that are given."""
        given = {"network": self.networks[0], "algo": self.algos[0]} | given
        first = Training(**given)
        self.check(first)
        width, depth = self.default_size(first)
        settings = Training(**{"steps": self.default_steps(first), "width": width, "depth": depth} | given)
        self.check(settings)
        return settings.model_copy(update={"rule": self.whole_rule(settings)})

    def rule(self, settings: Training) -> type[RuleParameters] | None:
        """The parameters of the rule that the network builds on."""
        return None

    def whole_rule(self, settings: Training) -> dict[str, Any] | None:
        """The rule in ``settings``, checked, with defaults for what it leaves out."""
        model = self.rule(settings)
        if model is None and settings.rule:
            raise ValueError(f"rule: with {settings.algo}, the {settings.network} network builds on no rule")
        return None if model is None else model(**settings.rule or {}).model_dump(mode="json")

    def check(self, settings: Training) -> None:
        name = self.task.name
        if settings.network not in self.networks:
            choices = " or ".join(map(repr, (*self.networks, *self.relatives)))
            raise ValueError(f"network: the {name} task takes {choices}, not {settings.network!r}")
        if settings.algo not in self.algos:
            choices = " or ".join(self.algos)
            hint = self.other_algos.format(algo=settings.algo)
            raise ValueError(f"algo: the {name} task's agent learns by {choices}{hint}")
        if settings.guides and not self.takes_guides(settings):
            raise ValueError(NO_GUIDES)

    def takes_guides(self, settings: Training) -> bool:
        return False

    def refines_an_optimiser(self, settings: Training) -> bool:
        """Then every step is slow, and few are needed."""
        return False

    def default_size(self, settings: Training) -> tuple[int, int]:
        return _SIZES[settings.network]

    def default_steps(self, settings: Training) -> int:
        return 50_000 if self.refines_an_optimiser(settings) else _STEPS[settings.algo]

    def shipped(self, scenario: Scenario) -> list[str]:
        """The shipped agents that suit ``scenario``, from the most specialised on."""
        return []

    @abstractmethod
    def actor(self, settings: Training, scenario: Scenario) -> torch.nn.Module:
        """An untrained network."""

    @abstractmethod
    def learner(self, settings: Training, scenario: Scenario, device: torch.device) -> Learner: ...

    @abstractmethod
    def agent(self, env: Any, network: torch.nn.Module, settings: Training) -> Agent: ...


class StockAgents(Family):
    networks = ("mlp",)
    algos = ("ppo", "sac")
    mlp_fields = ()  # the spaces say what fits
    makes_environment = True

    def default_size(self, settings: Training) -> tuple[int, int]:
        return 64, 2

    def actor(self, settings: Training, scenario: Scenario) -> torch.nn.Module:
        env = make_vector(self.task, 1, scenario)
        return stock_actor(settings, env.single_observation_space, env.single_action_space)

    def learner(self, settings: Training, scenario: Scenario, device: torch.device) -> Learner:
        return StockLearner(settings, scenario, device)

    def agent(self, env: Any, network: torch.nn.Module, settings: Training) -> Agent:
        agent = StockAgent(env, network, settings.algo)
        agent.check_sizes()
        return agent


class _GraphFamily(Family):
    """Its networks work on each subcarrier's graph of users."""

    @abstractmethod
    def layout(self, settings: Training, scenario: Scenario) -> Layout: ...

    def actor(self, settings: Training, scenario: Scenario) -> torch.nn.Module:
        return Actor(Shape(settings, self.layout(settings, scenario), scenario.users))

    def learner(self, settings: Training, scenario: Scenario, device: torch.device) -> Learner:
        if settings.algo in ("ppo", "sac"):
            return GraphReinforcement(
                settings, scenario, device, self.layout(settings, scenario), self.separable(scenario)
            )
        return self.own_learner(settings, scenario, device)(settings, scenario, device, self.actor(settings, scenario))

    def separable(self, scenario: Scenario) -> bool:
        """Whether the reward is a mean over subcarriers that do not affect each other."""
        return scenario.reward == "se"

    @abstractmethod
    def own_learner(self, settings: Training, scenario: Scenario, device: torch.device) -> Any:
        """The class that trains by the algorithm that is not Stable-Baselines3's."""

    def agent(self, env: Any, network: torch.nn.Module, settings: Training) -> Agent:
        return Agent(env, network, settings.algo)


class PrecodingAgents(_GraphFamily):
    networks = ("equivariant", "mlp")
    algos = ("ppo", "sac", "gradient")
    other_algos = "; es learns a scheduler's weights"

    def takes_guides(self, settings: Training) -> bool:
        return True

    def shipped(self, scenario: Scenario) -> list[str]:
        if scenario.csi != "exact" or not scenario.ideal_hardware:
            return ["compact-hardware"]
        return ["compact-aged"] if scenario.csi_delay else ["compact", "general"]

    def layout(self, settings: Training, scenario: Scenario) -> Layout:
        return PrecodingLayout(settings.guides)

    def own_learner(self, settings: Training, scenario: Scenario, device: torch.device) -> Any:
        smooth = scenario.weight_bits is None
        return ByDifferences if smooth and device.type == "cpu" else Gradient


class BeamformingAgents(_GraphFamily):
    networks = ("mlp", "unrolled")
    algos = ("ppo", "sac", "gradient")
    other_algos = "; es learns a scheduler's weights"
    mlp_fields = ("users", "elements")

    def rule(self, settings: Training) -> type[RuleParameters] | None:
        return RobustParameters if settings.network == "unrolled" else None

    def check(self, settings: Training) -> None:
        super().check(settings)
        if settings.network == "unrolled" and not settings.depth:
            raise ValueError(_NO_DEPTH)
        if settings.network == "unrolled" and settings.algo != "gradient":
            raise ValueError("algo: the unrolled network learns through the simulator; use gradient")

    def takes_guides(self, settings: Training) -> bool:
        return settings.network == "unrolled"

    def refines_an_optimiser(self, settings: Training) -> bool:
        return settings.network == "unrolled"

    def shipped(self, scenario: Scenario) -> list[str]:
        if scenario.csi_delay:
            return ["beams-aged"]
        return ["beams"] if scenario.csi == "exact" and scenario.ideal_hardware else ["beams-hardware"]

    def layout(self, settings: Training, scenario: Scenario) -> Layout:
        return BeamformingLayout(scenario.elements)

    def actor(self, settings: Training, scenario: Scenario) -> torch.nn.Module:
        return Unrolled(settings) if settings.network == "unrolled" else super().actor(settings, scenario)

    def own_learner(self, settings: Training, scenario: Scenario, device: torch.device) -> Any:
        return ThroughUnrolled if settings.network == "unrolled" else Gradient

    def agent(self, env: Any, network: torch.nn.Module, settings: Training) -> Agent:
        return (
            UnrolledAgent(env, network, settings)
            if settings.network == "unrolled"
            else Agent(env, network, settings.algo)
        )


class PacketAgents(Family):
    networks = ("packet",)
    algos = ("es",)
    other_algos = " with the packet network"
    keeps_last = True  # losses are so rare that the validation's noise exceeds what late checkpoints gain

    def rule(self, settings: Training) -> type[RuleParameters] | None:
        return PacketAwareParameters

    def also_plays(self, task: type[Task]) -> bool:
        return issubclass(task, ScheduledTask)

    def actor(self, settings: Training, scenario: Scenario) -> torch.nn.Module:
        return packet_network(settings)

    def learner(self, settings: Training, scenario: Scenario, device: torch.device) -> Learner:
        return PacketEvolution(settings, scenario, device, self.actor(settings, scenario))

    def agent(self, env: Any, network: torch.nn.Module, settings: Training) -> Agent:
        return PacketAgent(env, network, settings)


class SchedulingAgents(_GraphFamily):
    relatives = {"packet": PacketAgents}
    networks = ("equivariant", "mlp")
    algos = ("ppo", "sac", "es")
    other_algos = "; choosing users has no gradient"

    def rule(self, settings: Training) -> type[RuleParameters] | None:
        return FairParameters if settings.algo == "es" else None

    def default_size(self, settings: Training) -> tuple[int, int]:
        return (8, 1) if settings.algo == "es" else super().default_size(settings)

    def default_steps(self, settings: Training) -> int:
        steps = super().default_steps(settings)
        return steps if settings.algo == "es" else steps // 5  # a step is a whole slot here, not one subcarrier

    def shipped(self, scenario: Scenario) -> list[str]:
        if scenario.rewards_packets:
            return ["cell-xr"]
        if scenario.fairness is not None:
            return ["cell-fair"]
        return ["cell-traffic"] if scenario.has_queues else ["cell"]

    def layout(self, settings: Training, scenario: Scenario) -> Layout:
        return SchedulingLayout(scenario.rewards_packets)

    def separable(self, scenario: Scenario) -> bool:
        return False

    def own_learner(self, settings: Training, scenario: Scenario, device: torch.device) -> Any:
        return SchedulingEvolution

    def agent(self, env: Any, network: torch.nn.Module, settings: Training) -> Agent:
        return WeightingAgent(env, network, settings) if settings.algo == "es" else Agent(env, network, settings.algo)


class LinkAgents(Family):
    relatives = {"packet": PacketAgents}
    networks = ("recurrent",)
    algos = ("es",)
    other_algos = "; for stock {algo}, use sdenv/LinkFlat-v1"

    def rule(self, settings: Training) -> type[RuleParameters] | None:
        return AgeAwareParameters

    def shipped(self, scenario: Scenario) -> list[str]:
        if scenario.rewards_packets:
            return ["cell-xr"]
        return ["link-traffic"] if scenario.has_queues else ["link"]

    def actor(self, settings: Training, scenario: Scenario) -> torch.nn.Module:
        return link_network(settings)

    def learner(self, settings: Training, scenario: Scenario, device: torch.device) -> Learner:
        return LinkEvolution(settings, scenario, device, self.actor(settings, scenario))

    def agent(self, env: Any, network: torch.nn.Module, settings: Training) -> Agent:
        return LinkAgent(env, network, settings)


class CalibrationAgents(Family):
    networks = ("recurrent",)
    algos = ("gradient",)
    other_algos = "; for stock {algo}, use sdenv/CalibrationFlat-v1"

    def rule(self, settings: Training) -> type[RuleParameters] | None:
        return FitParameters

    def refines_an_optimiser(self, settings: Training) -> bool:
        return True

    def shipped(self, scenario: Scenario) -> list[str]:
        return ["calibration"]

    def actor(self, settings: Training, scenario: Scenario) -> torch.nn.Module:
        return calibration_network(settings)

    def learner(self, settings: Training, scenario: Scenario, device: torch.device) -> Learner:
        return ThroughEpisodes(settings, scenario, device, self.actor(settings, scenario))

    def agent(self, env: Any, network: torch.nn.Module, settings: Training) -> Agent:
        return CalibrationAgent(env, network, settings)


class NetworkAgents(Family):
    networks = ("unrolled",)
    algos = ("gradient",)
    other_algos = "; for stock {algo}, use sdenv/NetworkFlat-v1"

    def rule(self, settings: Training) -> type[RuleParameters] | None:
        return PricedParameters

    def refines_an_optimiser(self, settings: Training) -> bool:
        return True

    def default_size(self, settings: Training) -> tuple[int, int]:
        return 24, 4

    def default_steps(self, settings: Training) -> int:
        return 20_000

    def shipped(self, scenario: Scenario) -> list[str]:
        return ["road"] if scenario.deployment == "road" else ["city"]

    def check(self, settings: Training) -> None:
        super().check(settings)
        if not settings.depth:
            raise ValueError(_NO_DEPTH)

    def actor(self, settings: Training, scenario: Scenario) -> torch.nn.Module:
        return SiteNetwork(settings)

    def learner(self, settings: Training, scenario: Scenario, device: torch.device) -> Learner:
        return ThroughSites(settings, scenario, device, self.actor(settings, scenario))

    def agent(self, env: Any, network: torch.nn.Module, settings: Training) -> Agent:
        return SiteAgent(env, network, settings)


def family_of(task: TaskLike, network: str | None = None) -> Family:
    kind = task_class(task)
    family = import_object(kind.agent_family)
    return family.relatives.get(network, family)(kind)


def training_settings(task: TaskLike | None = None, **given: Any) -> Training:
    """Settings whose defaults suit the task, algorithm and network that are given. None leaves one at its default."""
    kind = chosen_task(task, None)
    chosen = {name: value for name, value in given.items() if value is not None}
    return family_of(kind, chosen.get("network")).settings(task=reference(kind), **chosen)
