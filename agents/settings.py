"""What defines a training run. The table says which of these settings suit a task."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from sdenv.validation import Settings

NO_GUIDES = "guides apply only to the precoding task and the unrolled network"


class Architecture(Settings):
    task: str = "precoding"  # a built-in task's name, or module:name
    network: Literal["per-user", "equivariant", "mlp", "unrolled", "recurrent", "packet"] = "equivariant"
    width: Annotated[int, Field(ge=1, le=1024)] = 32
    depth: Annotated[int, Field(ge=0, le=16)] = 3
    guides: Annotated[tuple[Annotated[float, Field(ge=-60, le=60)], ...], Field(max_length=8)] = ()


class Training(Architecture):
    algo: Literal["ppo", "sac", "gradient", "es"] = "ppo"
    steps: Annotated[int, Field(ge=1, le=10**12)] = 200_000
    seed: Annotated[int, Field(ge=0, le=2**128)] = 0
    learning_rate: Annotated[float, Field(gt=0, le=1)] | None = None
    randomise: dict[str, tuple[float, float]] = Field(default_factory=dict)
    rule: dict[str, Any] | None = None  # all parameters of the rule that the network builds on, if it has one
    start_from: str | None = None  # the run folder or shipped agent whose weights it began with

    @model_validator(mode="after")
    def _suit_the_network(self) -> Self:
        if "slots" in self.randomise:
            raise ValueError("randomise: a run counts its steps by episodes of one length, so leave out slots")
        if "users" in self.randomise and self.network == "mlp":
            raise ValueError("randomise: an mlp has a fixed number of users")
        if self.network == "unrolled" and not self.depth:
            raise ValueError("network: 'unrolled' needs a depth of 1 or more")
        return self
