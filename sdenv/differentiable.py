"""The simulator with gradients from rates back to actions, on any torch device that has float64.

The precoder, transmitter and link are the functions that the NumPy backend runs, called on tensors. Channels do not
depend on actions, so they are drawn as always and moved to the device.
"""

from typing import Any, cast

import torch

from sdenv.aliases import FloatArray, Observation
from sdenv.config.scenario import ScenarioLike
from sdenv.envs.vector import make_vector
from sdenv.phy.sinr import shannon
from sdenv.tasks.abilities import HasGradients
from sdenv.tasks.budget import spend
from sdenv.tasks.registry import chosen_task

__all__ = ["Simulator"]


class Simulator:
    """A batch of episodes whose rates have gradients, on the vector environment's draws. It has no time limit.

    Args:
        scenario: A preset's name, a TOML file, a dict or a `Scenario`; by default the task's own.
        task: ``"precoding"``, ``"beamforming"``, ``"calibration"`` or ``"network"``.
        num_envs: The lanes, which are episodes that run side by side.
        device: A torch device that has float64.
        **overrides: Scenario fields.
    """

    def __init__(
        self,
        scenario: "ScenarioLike | None" = None,
        *,
        task: str = "precoding",
        num_envs: int = 256,
        device: str | torch.device = "cpu",
        **overrides: Any,
    ) -> None:
        kind = chosen_task(task, scenario)
        if not issubclass(kind, HasGradients):
            raise ValueError(f"the {kind.name} task's choices have no gradient; use ppo, sac or es")
        self._env = make_vector(kind, num_envs, scenario, **overrides)
        self.scenario = self._env.scenario
        self.device = torch.device(device)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> dict[str, torch.Tensor]:
        """Start new episodes, with Gymnasium's ``seed`` and ``options``. Returns observations (lanes, size)."""
        return self._tensors(self._env.reset(seed=seed, options=options)[0])

    def advance(self, actions: torch.Tensor | None = None) -> dict[str, torch.Tensor]:
        """Move on one slot, and return its observations. Calibration and networks need this slot's ``actions``."""
        batch = self._env.core.batch
        batch.require_episode()
        if batch.task.is_bandit(self.scenario):
            return self._tensors(batch.advance())
        if actions is None:
            raise ValueError(
                f"in the {batch.task.name} task what is observed depends on what is sent, so call advance(actions)"
            )
        return self._tensors(batch.step(self._checked(actions))[0])

    def rates(self, actions: torch.Tensor) -> torch.Tensor:
        """Each user's rate (lanes, U) in bit/s/Hz for ``actions`` (lanes, size) in the current slot.

        They are Shannon's, whatever is queued. In a network they are (lanes, sites, U).
        """
        self._env.core.batch.require_episode()
        self._checked(actions)
        spend(self._env.num_envs)
        task = cast(HasGradients, self._env.core.task)
        sinr = task.differentiable_sinr(actions.to(self.device, torch.float64))
        return shannon(sinr).mean(-2)

    def _checked(self, actions: torch.Tensor) -> FloatArray:
        return self._env.core.form.checked(actions.detach().cpu().numpy(), single=False)

    def _tensors(self, observation: Observation) -> dict[str, torch.Tensor]:
        return {name: torch.as_tensor(value, device=self.device) for name, value in observation.items()}
