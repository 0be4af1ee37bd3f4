"""All that a rule goes by beside the scenario, as one frozen model.

A run folder holds the model of the rule that its agent builds on, so a default can change without moving any stored
agent. A new parameter needs a value at which the rule acts as before, and `agents.migration` must write that.
"""

from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field

from sdenv import limits
from sdenv.baselines.base import bounded_or_none
from sdenv.validation import Settings

# Tuned constants. Without a repr they are no settings: `make` does not take them, and `sdenv list` leaves them out.
Constant = Annotated[float, Field(ge=0, le=1e4, repr=False)]
Count = Annotated[int, Field(ge=1, le=1000, repr=False)]
Choices = Annotated[tuple[float, ...], Field(min_length=1, max_length=100, repr=False)]


class RuleParameters(Settings):
    rule: ClassVar[str]  # the baseline's name

    def changed(self, settings: dict[str, Any]) -> Self:
        return type(self)(**dict(self) | settings)

    @classmethod
    def _kind(cls) -> str:
        return cls.rule


def between(low: float, high: float) -> BeforeValidator:
    return BeforeValidator(lambda value, info: bounded_or_none(info.field_name, value, low, high))


def whole(low: int, high: int) -> BeforeValidator:
    return BeforeValidator(
        lambda value, info: None if value is None else limits.whole_number(info.field_name, value, low, high)
    )
