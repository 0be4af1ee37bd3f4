"""One environment, as a batch of one."""

from numbers import Integral
from typing import Any

import gymnasium as gym
import numpy as np

from sdenv.aliases import ComplexArray, Info
from sdenv.config.scenario import ScenarioLike
from sdenv.envs.core import METADATA, EnvBase, View
from sdenv.tasks.beamforming.task import Beamforming
from sdenv.tasks.calibration.task import Calibration
from sdenv.tasks.link.task import Link
from sdenv.tasks.precoding.task import Precoding
from sdenv.tasks.registry import TaskLike
from sdenv.tasks.scheduling.task import Scheduling


class Environment(EnvBase, gym.Env[Any, Any]):
    """What ``gym.make`` takes for every id.

    Args:
        scenario: A preset's name, a TOML file, a dict or a `Scenario`; by default the task's own.
        render_mode: ``"rgb_array"`` or ``"human"``.
        backend: ``"numba"``, or ``"numpy"`` for the readable code.
        **overrides: Scenario fields.
    """

    metadata = METADATA

    def __init__(
        self,
        scenario: "ScenarioLike | None" = None,
        *,
        render_mode: str | None = None,
        backend: str = "numba",
        **overrides: Any,
    ) -> None:
        form = self._open(scenario, 1, render_mode, backend, overrides)
        if form.lanes > 1:
            raise ValueError(f"these keywords give {form.lanes} lanes, so use gym.make_vec or sdenv.parallel_env")
        self.observation_space = form.observation_space
        self.action_space = form.action_space
        self.render_mode = render_mode
        self.metadata = dict(self.metadata)  # Gymnasium 1.2's vector environments write into it

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Info]:
        super().reset(seed=int(seed) if isinstance(seed, Integral) else seed)
        observation, info = self.core.reset([self.np_random], options)
        return lane(observation, 0), _own_info(info)

    def step(self, action: np.ndarray) -> tuple[Any, float, bool, bool, Info]:
        core = self.core
        observation, reward, info = core.step([self.np_random], action, single=True)
        return lane(observation, 0), float(reward[0]), False, core.batch.over, _own_info(info)

    def port_drives(self, action: np.ndarray) -> ComplexArray:
        """The incident waves (subcarriers, users, elements) that ``action`` asks for in the current slot."""
        return self.core.port_drives(action, single=True)[0]

    def render(self) -> Any:
        return self.core.viewer.render()

    def close(self) -> None:
        self.core.viewer.close()


def lane(batch: Any, index: Any) -> Any:
    """One lane of an array, or of a dict of arrays."""
    return {name: value[index] for name, value in batch.items()} if isinstance(batch, dict) else batch[index]


def _own_info(info: Info) -> Info:
    return {name: float(value[0]) if name == "se" else value[0] for name, value in info.items()}


class TaskEnv(Environment):
    """Any ``task``, as it is or in that version of its flat form."""

    def __init__(
        self,
        scenario: "ScenarioLike | None" = None,
        *,
        task: TaskLike,
        flat_version: int | None = None,
        **keywords: Any,
    ) -> None:
        self.view = View.of(task, flat_version)
        super().__init__(scenario, **keywords)


class PrecodingEnv(Environment):
    """Choose each user's power and protection, and one loading, on every subcarrier.

    The action is (K, 2U + 1) knobs in [-1, 1], flattened: U powers (-1 is off), U protections (-1 ignores the user,
    0 is as in RZF, 1 is an exact null) and the loading (-1 designs in Z, 0 in Z_R, 1 in the identity). The
    observation holds the users' gains and correlations. The reward is spectral efficiency in bit/s/Hz. Keywords
    override scenario fields. See docs/environments.md.
    """

    view = View(Precoding)


class BeamformingEnv(Environment):
    """Choose the beams themselves.

    The action and the observed ``channel`` are (K, U, M, 2) real and imaginary parts, flattened, in a basis where
    user u receives Σ channel[u]·beam and a beam costs its squared norm. The action is scaled to the power budget.
    The reward is spectral efficiency in bit/s/Hz. Keywords override scenario fields. See docs/environments.md.
    """

    view = View(Beamforming)


class SchedulingEnv(Environment):
    """Choose who is served on every subband.

    The action is (K, U) scores, flattened. The ``streams`` highest positive scores among the users with something to
    send are served by the scenario's ``precoder``. The observation holds gains, correlations, queues, delays and
    average rates, and with ``reward="packets"`` the head packets. Keywords override scenario fields. See
    docs/scheduling.md.
    """

    view = View(Scheduling)


class LinkEnv(Environment):
    """Run the closed loop: choose who sends pilots, and how much each user counts and is trusted.

    The action is (5, U) knobs in [-1, 1], flattened: pilot priorities, weights, cautions for selection and for the
    rate, and margins. Greedy selection and the scenario's ``precoder`` do the rest. The observation holds only what a
    base station has: statistics, ages, expected errors, gains, feedback, queues and average rates. Keywords override
    scenario fields. See docs/link.md.
    """

    view = View(Link)


class CalibrationEnv(Environment):
    """Find the ports' gain and phase errors from what the users report, while serving them.

    The action is 2M + 1 knobs in [-1, 1]: a gain and a phase correction for each port, and the precoder's caution. The
    observation holds the reported and the expected SINRs, and the port channels and drives behind them. The reward is
    spectral efficiency in bit/s/Hz. Keywords override scenario fields. See docs/calibration.md.
    """

    view = View(Calibration)
