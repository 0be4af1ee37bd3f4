"""What defines a training run."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from sdenv import limits
from sdenv.config.groups import SCHEDULED
from sdenv.tasks.registry import TaskName
from sdenv.validation import Settings

RANDOMISABLE = ("snr_db", "spacing", "loss", "users")
_STEPS = {"ppo": 200_000, "sac": 50_000, "gradient": 500_000, "es": 1_000_000}
_SIZES = {"equivariant": (32, 3), "mlp": (256, 2), "unrolled": (16, 3), "recurrent": (16, 1)}
_RECURRENT = {"link": "es", "calibration": "gradient"}  # the tasks of the recurrent network, and what trains it there


class Architecture(Settings):
    task: TaskName = "precoding"
    network: Literal["equivariant", "mlp", "unrolled", "recurrent"] = "equivariant"
    width: Annotated[int, Field(ge=1, le=1024)] = 32
    depth: Annotated[int, Field(ge=0, le=16)] = 3
    guides: Annotated[tuple[Annotated[float, Field(ge=-60, le=60)], ...], Field(max_length=8)] = ()

    @property
    def refines_an_optimiser(self) -> bool:
        """Then every step is slow, and few are needed."""
        return self.network == "unrolled" or self.task == "calibration"

    @model_validator(mode="after")
    def _fits_task(self) -> Self:
        if self.task == "beamforming" and self.network == "equivariant":
            raise ValueError("network: the beamforming task takes 'unrolled' or 'mlp'")
        if self.network == "unrolled" and (self.task != "beamforming" or not self.depth):
            raise ValueError("network: 'unrolled' is for the beamforming task, and needs a depth of 1 or more")
        if (self.network == "recurrent") != (self.task in _RECURRENT):
            raise ValueError(f"network: 'recurrent' is for {' and '.join(_RECURRENT)}, where it is the only one")
        if self.guides and self.task != "precoding" and self.network != "unrolled":
            raise ValueError("guides apply only to the precoding task and the unrolled network")
        return self


class Training(Architecture):
    algo: Literal["ppo", "sac", "gradient", "es"] = "ppo"
    steps: Annotated[int, Field(ge=1, le=10**12)] = _STEPS["ppo"]
    seed: Annotated[int, Field(ge=0, le=2**128)] = 0
    learning_rate: Annotated[float, Field(gt=0, le=1)] | None = None
    randomise: dict[str, tuple[float, float]] = Field(default_factory=dict)

    @classmethod
    def with_defaults(cls, **given: Any) -> "Training":
        """Settings whose defaults suit the task, algorithm and network that are given."""
        given = {name: value for name, value in given.items() if value is not None}
        if (task := str(given.get("task")).strip().lower()) in _RECURRENT:
            given = {"network": "recurrent", "algo": _RECURRENT[task]} | given
        given.setdefault("network", "mlp" if task == "beamforming" else "equivariant")
        first = cls(**given)
        width, depth = (8, 1) if (first.algo, first.task) == ("es", "scheduling") else _SIZES[first.network]
        # A step of the scheduling task is a whole slot, not one subcarrier
        steps = _STEPS[first.algo] // (5 if first.task == "scheduling" and first.algo != "es" else 1)
        steps = 50_000 if first.refines_an_optimiser else steps
        return cls(**{"steps": steps, "width": width, "depth": depth} | given)

    @model_validator(mode="after")
    def _fits_algorithm(self) -> Self:
        if self.algo == "gradient" and self.task == "scheduling":
            raise ValueError("algo: choosing users has no gradient; use ppo, sac or es for the scheduling task")
        if self.network == "unrolled" and self.algo != "gradient":
            raise ValueError("algo: the unrolled network learns through the simulator; use gradient")
        if self.algo != _RECURRENT.get(self.task, self.algo):
            raise ValueError(
                f"algo: the {self.task} task's agent learns by {_RECURRENT[self.task]}; for stock {self.algo}, use "
                f"sdenv/{self.task.capitalize()}Flat-v0"
            )
        if self.algo == "es" and self.task not in SCHEDULED:
            raise ValueError("algo: es learns a scheduler's weights; use ppo, sac or gradient for this task")
        for name, (low, high) in self.randomise.items():
            if name not in RANDOMISABLE:
                raise limits.unknown("field to randomise", name, RANDOMISABLE)
            if low > high or (name == "loss" and low <= 0):
                raise ValueError(f"randomise: {name} needs {'0 < ' * (name == 'loss')}low <= high, not {low}:{high}")
        if "users" in self.randomise and self.network == "mlp":
            raise ValueError("randomise: an mlp has a fixed number of users")
        return self
