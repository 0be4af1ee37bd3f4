"""What the author of a task writes."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar, cast, get_args, get_origin

import numpy as np
from gymnasium import Space

from sdenv.aliases import Info
from sdenv.config.fields import Usage
from sdenv.config.groups import REWARD_NAMES
from sdenv.config.scenario import Scenario
from sdenv.tasks.mac import MAC_FIELDS, Mac
from sdenv.tasks.metrics import Tally
from sdenv.tasks.pictures import Picture, Timeline
from sdenv.tasks.queueing.metrics import MacTally
from sdenv.tasks.queueing.rewards import REWARDS, warn_of_idle_reward
from sdenv.tasks.radio import Radio, slot_info

if TYPE_CHECKING:
    import typing_extensions
    from matplotlib.figure import Figure

    ScenarioT = typing_extensions.TypeVar("ScenarioT", bound=Scenario, default=Scenario, covariant=True)
else:  # Python's own takes a default only from 3.13 on
    ScenarioT = TypeVar("ScenarioT", bound=Scenario, covariant=True)


class Task(ABC, Generic[ScenarioT]):
    """A problem on the simulated radio, written once for a batch of episodes that run side by side, in *lanes*.

    Write `spaces`, `observe` and `play`; all else is optional. Every array has the lanes as its first axis, no lane
    may affect another, and all randomness comes from ``self.radio.random``. `check_task` tests that.

    Attributes:
        scenario: The experiment, a ``scenario_class``.
        lanes: How many episodes run side by side.
        radio: The `Radio`.
        mac: The `Mac`, if the task ``uses`` it.
        name: In messages and tables; by default ``beam-training`` for a class ``BeamTraining``.
        scenario_class: A subclass of `Scenario` that adds the task's own fields. Subclassing ``Task[MyScenario]``
            sets it too, and shows it to type checkers.
        default_scenario: A preset's name, or a dict of fields.
        uses: Which it reads of the fields that not every task does, such as ``streams`` and ``precoder``. Setting any
            other of those is refused, or warns that it has no effect. ``"mac"`` brings `mac`, and with it the fields
            of traffic and rates, and Scheduling's rewards and figures.
        rewards: The values of the field ``reward`` beside ``se``: by lower-case name, a function of a slot's info
            that returns (lanes,). A function that requires an argument ``scenario`` is given that too.
        metrics: Such functions by name. An evaluation reports the mean of each, with its interval.
        baselines: By lower-case name, a policy's class or its ``MODULE:NAME``. Every task also has ``random``.
        flat_forms: Subclasses of `FlatForm`: version 0, and any later ones.
        trusted: True saves the time that it takes to check, cast and copy what `observe` and `play` return. They must
            then return new arrays, of the space's dtype.
    """

    mac: Mac
    observation_space: Any
    action_space: Any
    name: ClassVar[str]
    scenario_class: ClassVar[type[Scenario]] = Scenario
    default_scenario: ClassVar[str | Mapping[str, Any]] = "compact"
    uses: ClassVar[tuple[str, ...]] = ()
    rewards: ClassVar[Mapping[str, Callable[..., Any]]] = {}
    metrics: ClassVar[Mapping[str, Callable[..., Any]]] = {}
    baselines: ClassVar[Mapping[str, Any]] = {}
    flat_forms: ClassVar[tuple[Any, ...]] = ()
    trusted: ClassVar[bool] = False

    # Internal, as are the methods from `picture` on
    tally_class: ClassVar[type[Tally]] = Tally  # what an evaluation measures
    per_user_forms: ClassVar[tuple[Any, ...]] = ()  # subclasses of `PerUserForm`, by version
    known_wrappers: ClassVar[tuple[str, ...]] = ()  # as module:name; a model's spaces give these away
    usual_baselines: ClassVar[tuple[str, ...]] = ()  # what the command evaluates by default, if not all
    agent_family: ClassVar[str] = "stock"  # its key in the table of what `agents.train` trains

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "name" not in vars(cls):
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", cls.__name__).lower()
        typed_as = [get_args(base)[0] for base in vars(cls).get("__orig_bases__", ()) if get_origin(base) is Task]
        if typed_as and isinstance(typed_as[0], type) and "scenario_class" not in vars(cls):
            cls.scenario_class = typed_as[0]
        if "mac" in cls.uses:
            cls.uses = tuple(dict.fromkeys([*cls.uses, *MAC_FIELDS]))
            cls.rewards = {**REWARDS, **cls.rewards}
            cls.tally_class = MacTally if cls.tally_class is Tally else cls.tally_class
        for name in (cls.name, *cls.rewards, *cls.baselines):
            if not re.fullmatch(r"[\w-]+", name) or name != name.lower():
                raise ValueError(f"{cls.__name__}: the name {name!r} must be lower-case letters, digits, - and _")
        if not (isinstance(cls.scenario_class, type) and issubclass(cls.scenario_class, Scenario)):
            raise ValueError(f"{cls.__name__}.scenario_class must be a subclass of sdenv.Scenario")
        REWARD_NAMES.extend(name for name in cls.rewards if name not in REWARD_NAMES)

    def __init__(self, _radio: Radio) -> None:
        self.radio = _radio
        self.scenario = cast(ScenarioT, _radio.downlink.scenario)
        self.lanes = _radio.downlink.lanes
        if "mac" in self.uses:
            self.mac = Mac(_radio)
            warn_of_idle_reward(self.scenario)
        self.prepare()
        self.observation_space, self.action_space = self.spaces()

    def prepare(self) -> None:
        """Work out what the scenario fixes, such as a codebook, or raise a ValueError. No episode has begun."""

    @abstractmethod
    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        """One lane's observation space and action space.

        The first is a Box or a Dict of them. The second is a bounded Box, Discrete, MultiDiscrete or MultiBinary.
        """

    def begin(self) -> None:
        """Start whatever state the task keeps. The radio is in slot 0 of new episodes."""

    @abstractmethod
    def observe(self) -> Any:
        """What the agent sees of the current slot: an array (lanes, ...), or a dict of them."""

    @abstractmethod
    def play(self, actions: Any) -> Info:
        """Play the current slot, and return its info: what `Radio.send` or `Mac.serve` gives, and any further arrays.

        ``actions`` are (lanes, ...). Discrete ones lie in their space. Those of a Box are finite, but not clipped.
        """

    def advance(self) -> None:
        """Move the task's state on. The radio has just reached the next slot, which is yet to be observed."""

    def blank_info(self) -> Info:
        """The info that ``reset`` returns. Add zeros for `play`'s further keys, which TorchRL needs."""
        if "mac" in self.uses:
            return self.mac.blank_info()
        shape = self.lanes, self.scenario.subcarriers, self.scenario.users
        return slot_info(np.zeros(shape), np.zeros(shape))

    def draw(self, figure: "Figure", history: Mapping[str, Any]) -> None:
        """Draw the first lane's episode on a Matplotlib ``figure``; by default its SE and its users' rates.

        ``history`` has each key of the info, with the latest slots as its first axis, and their numbers in ``slots``.
        """
        from sdenv.plots.timeline import draw_rates

        draw_rates(figure, history)

    @classmethod
    def is_bandit(cls, scenario: Scenario) -> bool:
        """Whether all slots of that ``scenario`` are alike, and no action affects a later one.

        Tuning and training then use many short episodes, and no discount.
        """
        return False

    def picture(self) -> Picture:
        """What a render mode keeps and draws of the episode that has just begun."""
        return Timeline(self)

    @classmethod
    def flat_versions(cls) -> list[int]:
        """A version that does not exist is None in ``flat_forms``."""
        return [version for version, form in enumerate(cls.flat_forms) if form is not None]

    @classmethod
    def field_usage(cls) -> Usage:
        return Usage(cls.uses)

    @classmethod
    def default_baselines(cls, scenario: Scenario) -> tuple[str, ...]:
        return cls.usual_baselines

    @classmethod
    def policy_fields(cls, made_for: Scenario, played: Scenario) -> tuple[str, ...]:
        """The fields that must agree for one of sdenv's policies, ``made_for`` one scenario, to play another."""
        return ()
