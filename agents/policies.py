"""The shared-weight networks as policies for Stable-Baselines3's PPO and SAC.

Both take ``policy_kwargs`` of ``width``, ``depth`` and ``guides``. Exploration noise is shared like the weights.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, cast

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import DiagGaussianDistribution, SquashedDiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy, BaseModel, BasePolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.sac.policies import SACPolicy
from torch import nn

from sdenv.agents.networks.features import Graphs, Tensors, layout_of
from sdenv.agents.networks.layers import Actor, Critic, Shape
from sdenv.agents.settings import Architecture


def _shape(space: spaces.Space, width: int, depth: int, guides: Sequence[float]) -> Shape:
    design = Architecture(width=width, depth=depth, guides=tuple(guides))
    return Shape(design, *layout_of(space, design.guides))


class Unchanged(BaseFeaturesExtractor):
    def __init__(self, observation_space: spaces.Space) -> None:
        super().__init__(observation_space, features_dim=1)

    def forward(self, observation: Tensors) -> Tensors:
        return observation


_Unchanged = Unchanged  # saved policies name it so


class _Noise(nn.Module):
    """One learned log standard deviation for each kind of action."""

    def __init__(self, shape: Shape, size: int, start: float) -> None:
        super().__init__()
        self.kinds: torch.Tensor
        self.register_buffer("kinds", shape.layout.action_kinds(shape.users, size), persistent=False)
        self.log_std = nn.Parameter(torch.full((3,), start))

    def forward(self) -> torch.Tensor:
        return self.log_std[self.kinds]


class _Heads(nn.Module):
    """Stands where SB3 keeps its two MLPs, and gives the action's mean and the value outright."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.actor = Actor(shape)
        self.critic = Critic(shape, with_action=False)

    def forward(self, observation: Tensors) -> tuple[torch.Tensor, torch.Tensor]:
        graph = self.actor.graphs(observation)
        return self.actor(graph), self.critic(graph)

    def forward_actor(self, observation: Tensors) -> torch.Tensor:
        return self.actor(observation)

    def forward_critic(self, observation: Tensors) -> torch.Tensor:
        return self.critic(self.actor.graphs(observation))


class _AnySize(BasePolicy):
    """What both policies add to SB3's: they remember their network's size, and act on scenarios of any other."""

    fits_any_size = True
    _default_keywords: ClassVar[dict[str, Any]] = {}  # for SB3's class

    def __init__(
        self,
        observation_space: spaces.Space,
        *args: Any,
        width: int = 32,
        depth: int = 3,
        guides: Sequence[float] = (),
        _custom: Shape | None = None,
        **kwargs: Any,
    ) -> None:
        self._shape = _custom or _shape(observation_space, width, depth, guides)
        super().__init__(observation_space, *args, **self._default_keywords | kwargs)

    @property
    @abstractmethod
    def network(self) -> Actor: ...

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        space = cast(spaces.Dict, self.observation_space)
        if not isinstance(observation, Mapping) or not space.keys() <= observation.keys():
            raise ValueError(f"expected the task's observation: a dict of {', '.join(space)}")
        sizes = {name: np.shape(observation[name])[-1] for name in space}
        if all(size == spaces.flatdim(space[name]) for name, size in sizes.items()):
            return super().predict(dict(observation), state, episode_start, deterministic)
        batch = {name: np.atleast_2d(np.asarray(observation[name], np.float32)) for name in space}
        with torch.no_grad():
            action = self.network({name: torch.tensor(value, device=self.device) for name, value in batch.items()})
            if not deterministic:
                log_std = next(part for part in self.modules() if isinstance(part, _Noise)).log_std
                kinds = self._shape.layout.action_kinds(sizes["correlation"] // sizes["gain"], action.shape[-1])
                action = action + log_std[kinds].exp() * torch.randn_like(action)
        action = action.tanh() if self.squash_output else action.clamp(-1, 1)
        return action.cpu().numpy().reshape(*np.shape(observation["gain"])[:-1], -1), state

    def _get_constructor_parameters(self) -> dict[str, Any]:
        design = self._shape.design
        return super()._get_constructor_parameters() | design.model_dump(include={"width", "depth", "guides"})

    def _refuse_sde(self, use_sde: bool) -> None:
        if use_sde:
            raise ValueError("use_sde is not supported by the equivariant policies, whose noise is shared over users")


class EquivariantPolicy(_AnySize, ActorCriticPolicy):
    """For PPO and A2C on the precoding and scheduling tasks. Its weights fit any users, elements and subcarriers.

    Give it to Stable-Baselines3 in place of ``"MlpPolicy"``, and these in ``policy_kwargs``.

    Args:
        width: Features for each user.
        depth: Rounds of messages between the users.
        guides: The network is shown greedy's choice at each of these decibels more noise.
    """

    _default_keywords = {"features_extractor_class": Unchanged, "log_std_init": -0.7}

    @property
    def network(self) -> Actor:
        return self.mlp_extractor.actor  # type: ignore[return-value]

    def _build(self, lr_schedule: Any) -> None:
        self._refuse_sde(self.use_sde)
        self.mlp_extractor = _Heads(self._shape)  # type: ignore[assignment]
        self.value_net = nn.Identity()  # type: ignore[assignment]
        self.noise = _Noise(self._shape, spaces.flatdim(self.action_space), self.log_std_init)
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_action_dist_from_latent(self, latent_pi: torch.Tensor) -> DiagGaussianDistribution:
        return DiagGaussianDistribution(latent_pi.shape[-1]).proba_distribution(latent_pi, self.noise())


class _SquashedActor(BaseModel):
    def __init__(self, observation_space: spaces.Space, action_space: spaces.Space, shape: Shape) -> None:
        super().__init__(observation_space, action_space)
        self.network = Actor(shape)
        self.noise = _Noise(shape, spaces.flatdim(action_space), -0.7)

    def forward(self, observation: Tensors, deterministic: bool = False) -> torch.Tensor:
        return self._distribution(observation).get_actions(deterministic)

    def action_log_prob(self, observation: Tensors) -> tuple[torch.Tensor, torch.Tensor]:
        distribution = self._distribution(observation)
        action = distribution.sample()
        return action, distribution.log_prob(action, distribution.gaussian_actions)

    def _distribution(self, observation: Tensors) -> SquashedDiagGaussianDistribution:
        mean = self.network(observation)
        return SquashedDiagGaussianDistribution(mean.shape[-1]).proba_distribution(mean, self.noise())


class _Critics(BaseModel):
    def __init__(self, observation_space: spaces.Space, action_space: spaces.Space, shape: Shape, count: int) -> None:
        super().__init__(observation_space, action_space)
        self.critics = nn.ModuleList(Critic(shape, with_action=True) for _ in range(count))

    def forward(self, observation: Tensors, action: torch.Tensor) -> tuple[torch.Tensor, ...]:
        graph: Graphs = self.critics[0].graphs(observation)  # type: ignore[operator]
        return tuple(critic(graph, action) for critic in self.critics)


class EquivariantSACPolicy(_AnySize, SACPolicy):
    """For SAC on the precoding and scheduling tasks.

    Give it to Stable-Baselines3 in place of ``"MlpPolicy"``, and these in ``policy_kwargs``.

    Args:
        width: Features for each user.
        depth: Rounds of messages between the users.
        guides: The network is shown greedy's choice at each of these decibels more noise.
    """

    @property
    def network(self) -> Actor:
        return self.actor.network  # type: ignore[return-value]

    def make_actor(self, features_extractor: Any = None) -> Any:
        self._refuse_sde(bool(self.actor_kwargs["use_sde"]))
        return _SquashedActor(self.observation_space, self.action_space, self._shape)

    def make_critic(self, features_extractor: Any = None) -> Any:
        return _Critics(
            self.observation_space, self.action_space, self._shape, cast(int, self.critic_kwargs["n_critics"])
        )
