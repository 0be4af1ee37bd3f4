"""The simulator with gradients from rates back to actions, on any torch device that has float64.

The precoder, transmitter and link are the functions that the NumPy backend runs, called on tensors. Channels do not
depend on actions, so they are drawn as always and moved to the device.
"""

from typing import Any

import torch

from sdenv.aliases import Observation
from sdenv.envs.vector import make_vector
from sdenv.physics import beams, link, precoding
from sdenv.scenario import ScenarioLike

__all__ = ["Simulator"]


class Simulator:
    """``num_envs`` lanes of the precoding or beamforming task, with the same draws as the vector environment.

    Other keywords override scenario fields. There is no time limit: call `reset` for new users.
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
        if task == "scheduling":
            raise ValueError("the scheduling task chooses users, which has no gradient; use ppo, sac or es")
        self._env = make_vector(task, num_envs, scenario, **overrides)
        self.scenario, self.device = self._env.scenario, torch.device(device)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> dict[str, torch.Tensor]:
        """Start new episodes, and return their observations."""
        return self._tensors(self._env.reset(seed=seed, options=options)[0])

    def advance(self) -> dict[str, torch.Tensor]:
        """Move on one slot, and return its observations."""
        return self._tensors(self._env._task.advance())

    def rates(self, actions: torch.Tensor) -> torch.Tensor:
        """Each user's rate (lanes, U) in bit/s/Hz for ``actions`` (lanes, size) in the current slot."""
        task = self._env._task
        sim, shape = task.simulator, task.checked(actions.detach().cpu().numpy(), single=False).shape
        task.require_episode()
        actions = actions.to(self.device, torch.float64).reshape(shape)
        if task.name == "precoding":
            known = link.beside(sim.knowledge.channel, actions)
            sent = precoding.precode(known, actions, sim.modes, sim.noise, sim.budget)
        else:
            sent = beams.aim(actions, sim.modes, sim.budget)
        if sim.transmitter is not None:
            sent = sim.transmitter(sent, sim.budget)
        sinr, _ = link.receive(link.beside(sim.process.channel, sent), sent, sim.modes.efficiency, sim.noise)
        return link.shannon(sinr).mean(1)

    def _tensors(self, observation: Observation) -> dict[str, torch.Tensor]:
        return {name: torch.as_tensor(value, device=self.device) for name, value in observation.items()}
