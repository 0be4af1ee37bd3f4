"""What the author of a task writes."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from gymnasium import Space

from sdenv.aliases import Info
from sdenv.config.groups import REWARD_NAMES
from sdenv.config.scenario import Scenario
from sdenv.tasks.hooks import Hooks
from sdenv.tasks.radio import Radio, slot_info

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Task(Hooks, ABC):
    """A problem on the simulated radio, written once for a batch of episodes that run side by side, in *lanes*.

    Write `spaces`, `observe` and `play`; all else is optional. Every array has the lanes as its first axis, no lane
    may affect another, and all randomness comes from ``self.radio.random``. `check_task` tests that.

    Attributes:
        scenario: The experiment, a ``scenario_class``.
        lanes: How many episodes run side by side.
        radio: The `Radio`.
        name: In messages and tables; by default ``beam-training`` for a class ``BeamTraining``.
        scenario_class: A subclass of `Scenario` that adds the task's own fields.
        default_scenario: A preset's name, or a dict of fields.
        uses: Which it reads of the fields that not every task does, such as ``streams`` and ``precoder``. Setting any
            other of those is refused, or warns that it has no effect.
        rewards: The values of the field ``reward`` beside ``se``: by lower-case name, a function of a slot's info
            that returns (lanes,). A function that requires an argument ``scenario`` is given that too.
        metrics: Such functions by name. An evaluation reports the mean of each, with its interval.
        baselines: By lower-case name, a policy's class or its ``MODULE:NAME``. Every task also has ``random``.
        flat_forms: Subclasses of `FlatForm`: version 0, and any later ones.
        trusted: True saves the time that it takes to check and copy what `observe` and `play` return.
    """

    scenario_class: ClassVar[type[Scenario]] = Scenario
    default_scenario: ClassVar[str | Mapping[str, Any]] = "compact"
    uses: ClassVar[tuple[str, ...]] = ()
    rewards: ClassVar[Mapping[str, Callable[..., Any]]] = {}
    metrics: ClassVar[Mapping[str, Callable[..., Any]]] = {}
    baselines: ClassVar[Mapping[str, Any]] = {}
    flat_forms: ClassVar[tuple[Any, ...]] = ()
    trusted: ClassVar[bool] = False

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "name" not in vars(cls):
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", cls.__name__).lower()
        for name in (cls.name, *cls.rewards, *cls.baselines):
            if not re.fullmatch(r"[\w-]+", name) or name != name.lower():
                raise ValueError(f"{cls.__name__}: the name {name!r} must be lower-case letters, digits, - and _")
        if not (isinstance(cls.scenario_class, type) and issubclass(cls.scenario_class, Scenario)):
            raise ValueError(f"{cls.__name__}.scenario_class must be a subclass of sdenv.Scenario")
        REWARD_NAMES.extend(name for name in cls.rewards if name not in REWARD_NAMES)

    def __init__(self, _radio: Radio) -> None:
        self.radio = _radio
        self.scenario: Any = _radio.downlink.scenario
        self.lanes = _radio.downlink.lanes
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
        """Play the current slot, and return its info: what `Radio.send` gives, with any further arrays (lanes, ...).

        ``actions`` are (lanes, ...). Discrete ones lie in their space. Those of a Box are finite, but not clipped.
        """

    def advance(self) -> None:
        """Move the task's state on. The radio has just reached the next slot, which is yet to be observed."""

    def blank_info(self) -> Info:
        """The info that ``reset`` returns. Add zeros for `play`'s further keys, which TorchRL needs."""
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
