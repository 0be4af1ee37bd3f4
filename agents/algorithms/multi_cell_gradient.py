"""Training one network for all sites, by gradients of the team's utility through every site's beams."""

import math
from collections.abc import Callable, Iterator
from typing import cast

import numpy as np
import torch

from sdenv.agents.algorithms.base import DirectLearner
from sdenv.agents.networks.sites import SiteAgent
from sdenv.agents.samples import variant
from sdenv.config.scenario import Scenario, unmarked
from sdenv.envs.vector import make_vector
from sdenv.mac.layer import RATE_FLOOR
from sdenv.phy.sinr import shannon
from sdenv.tasks.abilities import HasGradients
from sdenv.tasks.network.view import SiteView
from sdenv.tasks.rewards import is_function

_SITES = 24  # behind one update, at least
_STREAMS = 4  # sets of episodes that take turns, so that successive updates see other users
_SLOTS = 40
_SUBBANDS = 2  # more users teach more than more subbands of the same ones


class MultiCellGradient(DirectLearner):
    """The weights move after every slot. A round is some whole episodes, and a step one slot of one network."""

    default_rate = 3e-3

    def _set_up(self) -> None:
        scenario = self.scenario
        if is_function(scenario.reward):
            raise ValueError("algo: gradient cannot follow a reward function; use a stock learner on NetworkFlat-v1")
        self._lanes = math.ceil(_SITES / scenario.all_sites)
        self._slots = scenario.slots if scenario.has_queues else min(scenario.slots, _SLOTS)
        self.round_steps = _STREAMS * self._lanes * self._slots

    def learn(self, rounds: range, total: int, seed: int, tick: Callable[[int], None]) -> None:
        rng = np.random.default_rng(seed)
        for index in rounds:
            streams = [self._losses(rng) for _ in range(_STREAMS)]
            for slot in range(self._slots):
                self.optimiser.param_groups[0]["lr"] = self.rate((index + slot / self._slots) / total)
                for losses in streams:
                    self.optimiser.zero_grad()
                    next(losses).backward()
                    self.clip_gradients()
                    self.optimiser.step()
            tick(index)

    def _losses(self, rng: np.random.Generator) -> Iterator[torch.Tensor]:
        """Slot by slot, minus the utility of the users' mean rates so far. Only this slot's part has a gradient."""
        s = variant(self.scenario, self.settings, rng)
        s = unmarked(Scenario.of(s, subcarriers=min(s.subcarriers, _SUBBANDS)))
        env = make_vector(self.settings.task, self._lanes, s, per_site=True)
        task = cast(HasGradients, env.core.task)
        agent = cast(SiteAgent, self.agent(env))
        observation = env.reset(seed=int(rng.integers(2**62)))[0]
        total = np.zeros((env.num_envs, s.users))
        for slot in range(1, self._slots + 1):
            view = SiteView(observation, env.scenario)
            actions = agent.actions(view)
            sinr = task.differentiable_sinr(actions).flatten(0, 1)
            rate = shannon(torch.minimum(sinr, actions.new_tensor(view.most_sinr()))).mean(1)
            mean = (total + rate.detach().cpu().numpy()) / slot + RATE_FLOOR
            slope = view.weight(0.0)[:, : s.users] / mean ** (s.fairness or 0.0)
            yield -(actions.new_tensor(slope) * rate).sum()
            observation, _, _, _, info = env.step(actions.detach().cpu().numpy())
            total += info["rate"]
