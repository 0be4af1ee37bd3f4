"""What the baselines share: their settings, reading the observation, and turning knobs into either task's action."""

from abc import abstractmethod
from functools import partial
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from sdenv import limits
from sdenv.aliases import ComplexArray, FloatArray, Observation
from sdenv.baselines.grids import LOADING, NOISE_DB, Grid
from sdenv.baselines.registry import offers, settings_of
from sdenv.baselines.search import Settings
from sdenv.baselines.simulated_tuning import TuningSimulation
from sdenv.config.groups import NULLING_PRECODERS
from sdenv.config.scenario import Scenario, unmarked
from sdenv.envs.layers import task_of
from sdenv.mac.selection import observed_users
from sdenv.phy.beams import recover, to_parts
from sdenv.phy.precoding import whitening
from sdenv.phy.sinr import to_budget
from sdenv.phy.subsets import Objective
from sdenv.policy import Policy, is_built_in
from sdenv.tasks.base import Task
from sdenv.tasks.beamforming.task import Beamforming
from sdenv.tasks.registry import TASKS

NO_PORT_ERRORS = {"amplitude_error_db": 0.0, "phase_error_deg": 0.0}
Model = TypeVar("Model", bound=Any)


def bounded(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not low <= float(value) <= high:
        raise ValueError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
    return float(value)


def bounded_or_none(name: str, value: Any, low: float, high: float) -> float | None:
    return None if value is None else bounded(name, value, low, high)


class Baseline(Policy):
    """A setting that is left at None follows from the scenario, by `usual_settings` and any `TuningSimulation`.

    ``noise_db`` makes a policy plan for that much more noise than there is, which helps with imperfect CSI.
    """

    name: ClassVar[str]
    # For each setting that `tune` searches, in that order. One that only buys more computation has none.
    grid: ClassVar[dict[str, Grid]] = {}
    slow_to_tune: ClassVar[bool] = False  # then `tune` climbs from each default, and does not try whole grids
    tuning_share: ClassVar[float] = 1.0  # of the usual number of validation episodes
    rule_parameters: ClassVar[Any]  # of a rule that agents build on, its `RuleParameters`
    _parameters: Any = ()

    def __new__(cls, *_: Any, **keywords: Any) -> Self:
        """Keep the settings as they were given. A user's subclass may hold more than those, so it is not made again."""
        rule = super().__new__(cls)
        if is_built_in(cls):
            rule.remake = partial(cls, **{name: value for name, value in keywords.items() if name != "env"})
        return rule

    def __init__(self, env: Any, *, noise_db: float | None = None) -> None:
        super().__init__(env)
        if not offers(self.task_class, self):
            owners = " and ".join(task.name for task in TASKS.values() if offers(task, self))
            raise ValueError(f"{type(self).__name__} is for {owners}, not for the {self.task_class.name} task")
        self._modes = task_of(env).radio.downlink.modes
        self._derived: Settings = {}
        self._noise_db = self._setting("noise_db", noise_db, -60, 60)
        self._snr_share = 10 ** (-self._noise_db / 10)  # that it plans for

    def chosen_settings(self) -> Settings:
        """All that it plays with, so that `make` with these repeats it. Of a user's subclass, none are known."""
        if not isinstance(self.remake, partial):
            return {}
        used = self.remake.keywords | self._derived | dict(self._parameters)
        settings = {name: used.get(name, default) for name, default in settings_of(type(self)).items()}
        return {name: np.asarray(value).item() for name, value in settings.items() if value is not None}

    @classmethod
    def idle_settings(cls, task: type[Task], scenario: Scenario) -> set[str]:
        """The settings of the `grid` that cannot matter in that task and scenario."""
        return cls._idle_settings(task, scenario)

    @classmethod
    def usual_settings(cls, task: type[Task], scenario: Scenario) -> Settings:
        """The defaults in closed form."""
        return cls._usual(task, scenario)

    @classmethod
    def _idle_settings(cls, task: type[Task], scenario: Scenario) -> set[str]:
        return set()

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        return {"noise_db": 0.0}

    @classmethod
    def _self_tuned(cls, task: type[Task], scenario: Scenario) -> tuple[str, ...]:
        """The settings for which the usual ones are only a start, in the order of their search."""
        return tuple(cls.grid)

    @classmethod
    def _tuning_simulation(cls, task: type[Task], scenario: Scenario) -> TuningSimulation:
        if task.is_bandit(scenario):
            return TuningSimulation(max(320 // scenario.subcarriers, 24), 2)  # each subcarrier is a sample too
        if scenario.has_queues:  # they take time to fill, and losses come in rare bursts
            return TuningSimulation(8, 56, caution=1.5) if cls.slow_to_tune else TuningSimulation(12, 100, caution=1.5)
        return TuningSimulation(8, 40)

    @classmethod
    def default_setting(cls, name: str, task: type[Task], scenario: Scenario) -> Any:
        """What the setting of that ``name`` is unless it is given."""
        return cls._default(name, task, scenario)

    @classmethod
    def _default(cls, name: str, task: type[Task], scenario: Scenario) -> Any:
        usual = cls.usual_settings(task, scenario)
        searched = cls.grid.keys() - cls.idle_settings(task, scenario)
        grids = {setting: cls.grid[setting] for setting in cls._self_tuned(task, scenario) if setting in searched}
        if name not in grids:
            return usual[name]
        start = {setting: value for setting, value in usual.items() if setting in cls.grid}
        return cls._tuning_simulation(task, scenario).best(cls, task, scenario, start, grids)[name]

    @classmethod
    def _built_in(cls) -> type["Baseline"]:
        """A user's subclass has the defaults of the rule that it extends."""
        return next(kind for kind in cls.__mro__ if is_built_in(kind))

    @classmethod
    def _parameters_for(cls, env: Any, defaults: Model | None, given: Settings) -> Model:
        """For a rule that keeps its settings in ``rule_parameters``. An agent's stored ``defaults`` are kept."""
        if defaults is not None:
            return defaults.changed(given)
        checked = cls.rule_parameters().changed({name: value for name, value in given.items() if value is not None})
        task = task_of(env)
        rule = cls._built_in()
        unset = [name for name in rule.grid if given.get(name) is None]
        return checked.changed({name: rule.default_setting(name, type(task), task.scenario) for name in unset})

    def _given_or_default(self, name: str, given: Any) -> Any:
        if given is None:
            given = self._derived[name] = self._built_in().default_setting(name, self.task_class, self.scenario)
        return given

    def _setting(self, name: str, given: Any, low: float, high: float) -> float:
        return bounded(name, self._given_or_default(name, given), low, high)

    def _count(self, name: str, given: Any, most: int) -> int:
        """A setting that counts users, cut to the ``most`` that the scenario allows."""
        return min(limits.whole_number(name, self._given_or_default(name, given), 1, limits.USERS), most)

    def _users(self, observation: Observation) -> tuple[FloatArray, FloatArray]:
        """`observed_users`, with gains over the planned noise."""
        gain, correlation = observed_users(observation, self.scenario)
        return gain * self._snr_share, correlation

    def _select(
        self, observation: Observation, streams: int, objective: Objective, exhaustive: bool = False
    ) -> FloatArray:
        """The planned rates (lanes, K, U), which are positive for the users that are chosen."""
        return self._selection.select(*self._users(observation), self.scenario.budget, streams, objective, exhaustive)


def overflows(scenario: Scenario) -> bool:
    """Whether bits are lost to full buffers, and not to deadlines. The longest queue is then the most urgent."""
    s = scenario
    is_limited = any(one.buffer_bits and one.traffic != "full" for one in s.user_classes)
    return is_limited and not s.has_deadlines and s.fairness is None


def by_queue(queue: FloatArray, exponent: float) -> FloatArray:
    """A factor on the users' weights. Even a nearly empty ``queue`` (bit/s/Hz for one slot) counts for something."""
    return (queue + 0.05) ** exponent


def idle_in_scheduling(scenario: Scenario) -> set[str]:
    """`Baseline.idle_settings` of a scheduler that rates each set of users by what RINSP would give it."""
    idle = set()
    if scenario.precoder in NULLING_PRECODERS and scenario.is_flawless:
        idle.add("streams")  # sets are served as they were rated, so it finds their size by itself
    if scenario.precoder == "rinsp" and scenario.is_flawless and not scenario.has_harq:
        idle.add("noise_db")
    return idle


def as_told(scenario: Scenario, **more: Any) -> Scenario:
    """The scenario for an oracle that also knows the true coupling, with ``more`` changes."""
    estimator = "fca" if scenario.csi == "blind" else scenario.csi
    return unmarked(
        Scenario.of(scenario, oracle=True, assumed_coupling=None, coupling_error=0.0, csi=estimator, **more)
    )


class KnobBaseline(Baseline):
    """A choice of Precoding knobs. In Beamforming it becomes the beams that those knobs would make."""

    grid = {"noise_db": NOISE_DB, "loading": LOADING}

    def __init__(self, env: Any, *, loading: float | None = None, noise_db: float | None = None) -> None:
        super().__init__(env, noise_db=noise_db)
        self._loading = bounded_or_none("loading", self._given_or_default("loading", loading), -1, 1)
        self._chooses_beams = issubclass(self.task_class, Beamforming)

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        return super()._usual(task, scenario) | {"loading": 0.0}

    def _act(self, observation: Observation) -> FloatArray:
        if not self._chooses_beams:
            return self._knobs(observation)
        channel = recover(observation["gain"], observation["lossless_channel"], self._modes, self.scenario.noise)
        return to_parts(to_budget(self._beams(channel), 1.0), self._modes)

    def _beams(self, channel: ComplexArray) -> ComplexArray:
        # Here the channel itself is seen, so users and powers can be chosen in the metric that the beams will use
        loaded = channel * whitening(np.full(len(self._modes.loss), self._loading or 0.0), self._modes)
        gain, _, correlation = self._backend.describe(loaded, self._modes, self.scenario.noise, False)
        knobs = np.array(self._knobs({"gain": gain, "correlation": correlation}), float, order="C")
        return self._backend.design(channel, knobs, self._modes, self.scenario.noise, self.scenario.budget, True)[0]

    @abstractmethod
    def _knobs(self, observation: Observation) -> FloatArray:
        """(lanes, K, 2U + 1)."""
