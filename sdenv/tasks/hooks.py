"""What a task may add for sdenv's own tools. It is internal, and the defaults suit every task."""

from typing import Any, ClassVar, NamedTuple

from sdenv.aliases import BoolArray, ComplexArray, FloatArray, Tensor
from sdenv.config.fields import Usage
from sdenv.config.scenario import Scenario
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
    radio: Radio

    always_buffers_csi: ClassVar[bool] = False
    tally_class: ClassVar[type[Tally]] = Tally  # what an evaluation measures
    picture_class: ClassVar[type[Picture]] = Timeline  # what a render mode keeps and draws
    known_wrappers: ClassVar[tuple[str, ...]] = ()  # as module:name; a model's spaces give these away
    usual_baselines: ClassVar[tuple[str, ...]] = ()  # what the command evaluates by default, if not all
    agent_family: ClassVar[str] = "sdenv.agents.families:StockAgents"  # what `agents.train` trains
    planning_fields: ClassVar[tuple[str, ...]] = ()  # a policy that was made for other values plays less well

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

    def through_hardware(self, beams: Tensor) -> Tensor:
        transmitter = self.radio.episode.transmitter
        return beams if transmitter is None else transmitter(beams, self.radio.budget)
