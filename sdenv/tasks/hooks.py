"""What a task may add for sdenv's own tools. It is internal, and the defaults suit every task."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sdenv.aliases import BoolArray, ComplexArray, FloatArray, Info, Tensor
from sdenv.config.fields import Usage
from sdenv.config.scenario import Scenario
from sdenv.phy.arithmetic import as_like
from sdenv.phy.sinr import receive
from sdenv.tasks.metrics import Tally
from sdenv.tasks.pictures import Picture, Timeline
from sdenv.tasks.radio import Radio


class SlotKnowledge(NamedTuple):
    """What the base station goes by in one slot. Later slots do not change it."""

    channel: ComplexArray  # (lanes, K, U, M) in modes
    waiting: BoolArray | None = None  # (lanes, U), where a user can have nothing to send


class Hooks:
    name: ClassVar[str]
    uses: ClassVar[tuple[str, ...]]
    flat_forms: ClassVar[tuple[Any, ...]]
    radio: Radio
    observation_space: Any
    action_space: Any

    always_buffers_csi: ClassVar[bool] = False
    tally_class: ClassVar[type[Tally]] = Tally  # what an evaluation measures
    picture_class: ClassVar[type[Picture]] = Timeline  # what a render mode keeps and draws
    known_wrappers: ClassVar[tuple[str, ...]] = ()  # as module:name; a model's spaces give these away
    usual_baselines: ClassVar[tuple[str, ...]] = ()  # what the command evaluates by default, if not all
    agent_family: ClassVar[str] = "sdenv.agents.families:StockAgents"  # what `agents.train` trains
    planning_fields: ClassVar[tuple[str, ...]] = ()  # a policy that was made for other values plays less well
    plain_form: ClassVar[Any] = None  # a subclass of `Form` that shows the task as it is, if that has options
    local_options: ClassVar[Mapping[str, Any]] = {}  # of its forms, that show a policy one site and no more

    @classmethod
    def flat_versions(cls) -> list[int]:
        """A version that does not exist is None in ``flat_forms``."""
        return [version for version, form in enumerate(cls.flat_forms) if form is not None]

    @classmethod
    def field_usage(cls) -> Usage:
        return Usage(cls.uses, cls.always_buffers_csi)

    @classmethod
    def default_baselines(cls, scenario: Scenario) -> tuple[str, ...]:
        return cls.usual_baselines

    @classmethod
    def policy_fields(cls, made_for: Scenario, played: Scenario) -> tuple[str, ...]:
        """The fields that must agree for one of sdenv's policies, ``made_for`` one scenario, to play another."""
        return ()

    def local_spaces(self) -> tuple[Any, Any]:
        """The observations and the actions of one site."""
        return self.observation_space, self.action_space

    def by_lane(self, rows: Tensor) -> Tensor:
        """One of the simulator's arrays, with the lanes as its first axis."""
        return rows

    def mean_over_sites(self, function: Callable[[Info], FloatArray], info: Info) -> FloatArray:
        """(lanes,): a ``function`` of one cell's info, for the info that `play` returned."""
        return function(info)

    def team_reward(self, reward: Callable[[Info], FloatArray], info: Info) -> FloatArray:
        """`mean_over_sites` for the ``reward``. It may add the reward's parts to the ``info``."""
        return reward(info)

    def elapsed(self, rows: int) -> FloatArray:
        """The observation ``time`` (rows, 1): the share of the episode that is over."""
        share = min(self.radio.slot / self.radio.downlink.scenario.slots, 1)
        return np.full((rows, 1), share, np.float32)

    def picture(self) -> Picture:
        """Of the episode that has just begun."""
        return self.picture_class(self)

    def slot_knowledge(self) -> SlotKnowledge:
        return SlotKnowledge(self.radio.episode.known)

    def designed_beams(self, actions: FloatArray, knowledge: SlotKnowledge) -> ComplexArray:
        """The beams (lanes, K, U, M) in modes that ``actions`` ask for, before hardware errors."""
        raise ValueError(f"the {self.name} task does not say which beams an action asks for")

    # For a task whose rates have gradients: a method from torch actions to the beams in modes that leave the array
    differentiable_beams: ClassVar[Any] = None

    def differentiable_sinr(self, sent: Tensor) -> Tensor:
        """(lanes, K, U) for those beams."""
        radio = self.radio
        channel = as_like(radio.episode.process.channel, sent)
        return receive(channel, sent, radio.downlink.modes.efficiency, radio.noise)[0]

    def through_hardware(self, beams: Tensor) -> Tensor:
        return self.radio.downlink.through_hardware(self.radio.episode, beams)
