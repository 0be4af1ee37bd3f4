"""The paper's precoders, RZF and WMMSE."""

from typing import Any

import numpy as np

from sdenv import limits
from sdenv.aliases import ComplexArray, FloatArray, Observation
from sdenv.baselines.base import KnobBaseline, bounded
from sdenv.baselines.search import Settings
from sdenv.config.scenario import Scenario
from sdenv.envs.layers import task_of
from sdenv.phy import knobs, wmmse
from sdenv.phy.arithmetic import power, ratio
from sdenv.phy.subsets import Objective
from sdenv.tasks.base import Task


def against_flaws(scenario: Scenario) -> tuple[str, ...]:
    """What a precoder tunes by itself. Without flaws it is the textbook's."""
    return () if scenario.is_flawless else ("loading", "noise_db")


class _Corner(KnobBaseline):
    _precoder: str | None = None  # if it is not the one of the rule's own name

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        return super()._usual(task, scenario) | {"loading": None}  # the formula's own

    @classmethod
    def _self_tuned(cls, task: type[Task], scenario: Scenario) -> tuple[str, ...]:
        return ()

    def _knobs(self, observation: Observation) -> FloatArray:
        everyone = np.ones(self.scenario.users)
        action = knobs.corner(self._precoder or self._built_in().name, everyone, self._loading, self._snr_share)
        return np.tile(action, (len(observation["gain"]), self.scenario.subcarriers, 1))


class MRT(_Corner):
    """Maximum ratio transmission: each beam matches its user's channel, as if elements did not couple.

    Args:
        env: The environment that it will act in.
        loading: Replaces its loading knob: -1 designs as if there were no loss, 0 with it, 1 on the bare weights.
        noise_db: Accepted like the others', but only RZF depends on the noise.
    """

    name = "mrt"


class ZF(_Corner):
    """Zero forcing: the least weights that give every other user a null, as if elements did not couple.

    Args:
        env: The environment that it will act in.
        loading: Replaces its loading knob: -1 designs as if there were no loss, 0 with it, 1 on the bare weights.
        noise_db: Accepted like the others', but only RZF depends on the noise.
    """

    name = "zf"


class SP(_Corner):
    """Superdirective precoding: each user's highest directivity.

    Args:
        env: The environment that it will act in.
        loading: Replaces its loading knob: -1 designs as if there were no loss, 0 with it, 1 on the bare weights.
        noise_db: Accepted like the others', but only RZF depends on the noise.
    """

    name = "sp"


class INSP(_Corner):
    """Interference-nulling superdirective precoding, designed in Z.

    Args:
        env: The environment that it will act in.
        loading: Replaces its loading knob: -1 designs as if there were no loss, 0 with it, 1 on the bare weights.
        noise_db: Accepted like the others', but only RZF depends on the noise.
    """

    name = "insp"


class RINSP(_Corner):
    """INSP designed in Z_R, so that it counts ohmic loss.

    Args:
        env: The environment that it will act in.
        loading: Replaces its loading knob: -1 designs as if there were no loss, 0 with it, 1 on the bare weights.
        noise_db: Accepted like the others', but only RZF depends on the noise.
    """

    name = "rinsp"


class RZF(_Corner):
    """Regularised zero forcing in Z_R.

    Args:
        env: The environment that it will act in.
        loading: Replaces its loading knob: -1 designs as if there were no loss, 0 with it, 1 on the bare weights.
        noise_db: It plans for this much more noise, which helps with imperfect CSI.
    """

    name = "rzf"

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        return KnobBaseline.usual_settings(task, scenario)

    @classmethod
    def _self_tuned(cls, task: type[Task], scenario: Scenario) -> tuple[str, ...]:
        return against_flaws(scenario)


class Narrowband(_Corner):
    """A precoder's port drives at the carrier, reused on every subcarrier.

    Args:
        env: The environment that it will act in.
        precoder: ``mrt``, ``zf``, ``sp``, ``insp``, ``rinsp`` or ``rzf``.
    """

    name = "narrowband"
    grid = {}

    def __init__(self, env: Any, *, precoder: str = "rinsp") -> None:
        if precoder not in knobs.CORNERS:
            raise limits.unknown("precoder", precoder, knobs.CORNERS)
        super().__init__(env)
        self._precoder = precoder
        self._coupling = task_of(env).radio.downlink.nominal_coupling

    def _beams(self, channel: ComplexArray) -> ComplexArray:
        # With an even count no subcarrier sits on the carrier, and the one just below stands in
        middle = (self.scenario.subcarriers - 1) // 2
        at_carrier = super()._beams(channel)[:, middle, None]
        drives = self._modes.on([middle]).drives(at_carrier, self._coupling[middle])
        beams = self._modes.beams(drives @ self._coupling.mT)
        to_unit_power = np.sqrt(ratio(1.0, power(beams).sum(-1)))
        return beams * to_unit_power[..., None]


class WMMSE(KnobBaseline):
    """Weighted minimum mean square error: iterates from RZF to a local maximum of the sum rate.

    Args:
        env: The environment that it will act in.
        tolerance: It stops once an iteration gains less than this, in bit/s/Hz.
        iterations: Or after this many.
        loading: Replaces its loading knob: -1 designs as if there were no loss, 0 with it, 1 on the bare weights.
        noise_db: It plans for this much more noise, which helps with imperfect CSI.
    """

    name = "wmmse"

    def __init__(
        self,
        env: Any,
        *,
        tolerance: float = wmmse.TOLERANCE,
        iterations: int = wmmse.ITERATIONS,
        loading: float | None = None,
        noise_db: float | None = None,
    ) -> None:
        super().__init__(env, loading=loading, noise_db=noise_db)
        self._stopping = bounded("tolerance", tolerance, 0, 10), limits.whole_number("iterations", iterations, 0, 10**6)

    @classmethod
    def _self_tuned(cls, task: type[Task], scenario: Scenario) -> tuple[str, ...]:
        return against_flaws(scenario)

    def _knobs(self, observation: Observation) -> FloatArray:
        gain, correlation = self._users(observation)
        users = self.scenario.users
        start = self._start(gain, correlation)
        problem = gain.reshape(-1, users), correlation.reshape(-1, users, users), start.reshape(-1, users)
        share, protection = self._backend.wmmse(*problem, self.scenario.budget, *self._stopping)
        action = knobs.encode(share, protection * self._snr_share, self._loading or 0.0)
        return action.reshape(*gain.shape[:2], -1)

    def _start(self, gain: FloatArray, correlation: FloatArray) -> FloatArray:
        return np.ones(gain.shape)


class WMMSEGreedy(WMMSE):
    """WMMSE started from greedy's users.

    Args:
        env: The environment that it will act in.
        tolerance: It stops once an iteration gains less than this, in bit/s/Hz.
        iterations: Or after this many.
        loading: Replaces its loading knob: -1 designs as if there were no loss, 0 with it, 1 on the bare weights.
        noise_db: It plans for this much more noise, which helps with imperfect CSI.
    """

    name = "wmmse-greedy"

    def lane_bytes(self) -> int:
        return 170 * self.scenario.subcarriers * self.scenario.users**2

    def _start(self, gain: FloatArray, correlation: FloatArray) -> FloatArray:
        s = self.scenario
        return np.sign(self._selection.select(gain, correlation, s.budget, s.users, Objective()))
