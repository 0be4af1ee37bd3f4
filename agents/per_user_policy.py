"""The per-user network as a policy for Stable-Baselines3's PPO."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.utils import LinearSchedule
from torch import nn

from sdenv.agents.networks.features import Tensors
from sdenv.agents.networks.per_user import KEYS, PerUserNetwork, as_batch
from sdenv.agents.networks.tensors import for_network
from sdenv.agents.policies import Unchanged
from sdenv.agents.settings import Architecture


class _ActiveGaussian(DiagGaussianDistribution):
    """Over actions (lanes, U, A), of which only the ``active`` (lanes, U) users' count.

    Logarithms of probabilities are divided by the root of the number of those entries. Otherwise PPO's ratio, a product
    over hundreds of them, would leave its clipping range in one small step of the weights, and training would diverge.
    """

    def __init__(self, mean: torch.Tensor, log_std: torch.Tensor, active: torch.Tensor) -> None:
        super().__init__(mean.shape[-1])
        self.proba_distribution(mean, log_std)
        entries = mean.shape[-1] * active.sum(-1, keepdim=True).clamp(min=1)
        self._weight = (active / entries.sqrt())[..., None]

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        each = self.distribution.log_prob(actions.reshape(self.distribution.mean.shape))
        return (each * self._weight).sum((1, 2))

    def entropy(self) -> torch.Tensor:
        return (self.distribution.entropy() * self._weight).sum((1, 2))


class _Heads(nn.Module):
    """Stands where SB3 keeps its two MLPs, and gives the actions' means, who is active, and the value outright."""

    def __init__(self, features: int, actions: int, width: int, depth: int) -> None:
        super().__init__()
        self.actor = PerUserNetwork(features, actions, width, depth)
        self.critic = PerUserNetwork(features, 1, width, depth)

    def forward(self, observation: Tensors) -> tuple[Any, torch.Tensor]:
        return self.forward_actor(observation), self.forward_critic(observation)

    def forward_actor(self, observation: Tensors) -> tuple[torch.Tensor, torch.Tensor]:
        active = observation["active"]
        if ((active != 0) & (active != 1)).any():
            raise ValueError("PerUserPolicy needs the form's own observations, so give VecNormalize norm_obs=False")
        return self.actor(*(observation[key] for key in KEYS)), active

    def forward_critic(self, observation: Tensors) -> torch.Tensor:
        """The sum of the users' values. The sinh lets it reach those of rare losses and of large utilities alike."""
        values = torch.sinh(self.critic(*(observation[key] for key in KEYS)).clamp(-12, 12))
        is_present = observation["users"].any(-1, keepdim=True)
        return (values * is_present).sum(-2)


class PerUserPolicy(ActorCriticPolicy):
    """For PPO and A2C on any per-user form. Its weights fit any number of users.

    Give it to Stable-Baselines3 in place of ``"MlpPolicy"``, and these in ``policy_kwargs``.

    Args:
        width: Hidden features for each user.
        depth: Rounds of messages between the users, beside the one before the output.

    Attributes:
        settings: PPO's keywords that suit it, for about 32 lanes.
    """

    fits_any_size = True
    settings: ClassVar[dict[str, Any]] = {
        "n_steps": 32,
        "batch_size": 256,
        "n_epochs": 2,
        "gamma": 0.9,
        "gae_lambda": 0.7,
        "learning_rate": LinearSchedule(2e-3, 1e-4, 1.0),
        "max_grad_norm": 1e6,  # none, since the critic's gradients would shrink the actor's
    }

    def __init__(
        self, observation_space: spaces.Space, *args: Any, width: int = 24, depth: int = 1, **kwargs: Any
    ) -> None:
        parts = observation_space.spaces if isinstance(observation_space, spaces.Dict) else {}
        if parts.keys() != set(KEYS) or len(parts["active"].shape or ()) != 1:
            raise ValueError("PerUserPolicy is for sdenv's per-user forms as they are, such as SchedulingPerUser-v0")
        if kwargs.get("net_arch") is not None:
            raise ValueError("PerUserPolicy takes width and depth, in place of net_arch")
        self._design = Architecture(width=width, depth=depth)
        self._features = observation_space["users"].shape[-1]  # type: ignore[index]
        defaults: dict[str, Any] = {"features_extractor_class": Unchanged, "log_std_init": math.log(0.15)}
        super().__init__(observation_space, *args, **defaults | kwargs)

    @property
    def network(self) -> PerUserNetwork:
        return self.mlp_extractor.actor  # type: ignore[return-value]

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.ndarray, Any]:
        if not isinstance(observation, Mapping) or not set(KEYS) <= observation.keys():
            raise ValueError(f"expected a per-user form's observation: a dict of {', '.join(KEYS)}")
        batch = as_batch(observation, self._features)
        with torch.no_grad():
            actions = self._predict(
                dict(zip(batch, for_network(batch.values(), self.device), strict=True)), deterministic
            )
        return actions.cpu().numpy().clip(-1, 1).reshape(*np.shape(observation["active"]), -1), state

    def _build(self, lr_schedule: Any) -> None:
        if self.use_sde:
            raise ValueError("use_sde is not supported by PerUserPolicy, whose noise is shared over users")
        actions = self.action_space.shape[-1]  # type: ignore[index]
        self.mlp_extractor = _Heads(self._features, actions, self._design.width, self._design.depth)  # type: ignore[assignment]
        self.value_net = nn.Identity()  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.full((actions,), self.log_std_init))
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_action_dist_from_latent(self, latent_pi: Any) -> _ActiveGaussian:
        mean, active = latent_pi
        return _ActiveGaussian(mean, self.log_std, active)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        design = self._design.model_dump(include={"width", "depth"})
        return super()._get_constructor_parameters() | design | {"net_arch": None}
