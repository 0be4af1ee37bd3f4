"""The simulator with gradients from rates back to actions, on any torch device that has float64.

The precoder, transmitter and link are the functions that the NumPy backend runs, called on tensors. Channels do not
depend on actions, so they are drawn as always and moved to the device.
"""

from typing import Any

import torch

from sdenv.aliases import Observation
from sdenv.config.groups import SCHEDULED
from sdenv.config.scenario import ScenarioLike
from sdenv.envs.vector import make_vector
from sdenv.phy import beams, precoding
from sdenv.phy.arithmetic import as_like
from sdenv.phy.sinr import receive, shannon
from sdenv.tasks.calibration.task import Calibration

__all__ = ["Simulator"]


class Simulator:
    """A batch of episodes whose rates have gradients, on the vector environment's draws. It has no time limit.

    Args:
        scenario: A preset's name, a TOML file, a dict or a `Scenario`; by default the task's own.
        task: ``"precoding"``, ``"beamforming"`` or ``"calibration"``.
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
        if task in SCHEDULED:
            raise ValueError(f"the {task} task chooses users, which has no gradient; use ppo, sac or es")
        self._env = make_vector(task, num_envs, scenario, **overrides)
        self.scenario = self._env.scenario
        self.device = torch.device(device)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> dict[str, torch.Tensor]:
        """Start new episodes, with Gymnasium's ``seed`` and ``options``. Returns observations (lanes, size)."""
        return self._tensors(self._env.reset(seed=seed, options=options)[0])

    def advance(self, actions: torch.Tensor | None = None) -> dict[str, torch.Tensor]:
        """Move on one slot, and return its observations. In calibration, those follow from this slot's ``actions``."""
        task = self._env.core.task
        if not isinstance(task, Calibration):
            return self._tensors(task.advance())
        if actions is None:
            raise ValueError("in the calibration task the reports depend on what is sent, so call advance(actions)")
        return self._tensors(task.step(task.checked(actions.detach().cpu().numpy(), single=False))[0])

    def rates(self, actions: torch.Tensor) -> torch.Tensor:
        """Each user's rate (lanes, U) in bit/s/Hz for ``actions`` (lanes, size) in the current slot."""
        task = self._env.core.task
        downlink = task.downlink
        shape = task.checked(actions.detach().cpu().numpy(), single=False).shape
        episode = task.episode
        actions = actions.to(self.device, torch.float64).reshape(shape)
        if task.name == "precoding":
            known = as_like(episode.csi.channel, actions)
            sent = precoding.precode(known, actions, downlink.modes, downlink.noise, downlink.budget)
        elif isinstance(task, Calibration):
            sent = task.transmission(actions).sent
        else:
            sent = beams.aim(actions, downlink.modes, downlink.budget)
        if episode.transmitter is not None and not isinstance(task, Calibration):
            sent = episode.transmitter(sent, downlink.budget)
        sinr, _ = receive(as_like(episode.process.channel, sent), sent, downlink.modes.efficiency, downlink.noise)
        return shannon(sinr).mean(1)

    def _tensors(self, observation: Observation) -> dict[str, torch.Tensor]:
        return {name: torch.as_tensor(value, device=self.device) for name, value in observation.items()}
