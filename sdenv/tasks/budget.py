"""Counting the slots that a trainer plays, in all its environments, and stopping it at its budget."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_COUNTER = "SDENV_COUNTING_PROCESS"  # tells the trainer's child processes, whose slots would go uncounted


@dataclass
class Budget:
    slots: int | None
    process: int
    used: int = 0
    is_spent: bool = False


_budget = Budget(0, int(os.environ[_COUNTER])) if _COUNTER in os.environ else None


def spend(slots: int) -> None:
    """Raise, in place of playing ``slots`` more than the budget has."""
    if _budget is None:
        return
    if _budget.slots is not None and _budget.process != os.getpid():
        raise ValueError("a budget cannot count slots in other processes; use gym.make_vec, or SB3's DummyVecEnv")
    if _budget.slots is not None and _budget.used + slots > _budget.slots:
        _budget.is_spent = True
        raise ValueError(f"the trainer has spent its budget of {_budget.slots:,} slots")
    _budget.used += slots


@contextmanager
def counted(slots: int | None) -> Iterator[Budget]:
    """With None, there is no limit."""
    budget = Budget(slots, os.getpid())
    if slots is not None:
        os.environ[_COUNTER] = str(budget.process)
    try:
        with _in_force(budget):
            yield budget
    finally:
        os.environ.pop(_COUNTER, None)


@contextmanager
def uncounted() -> Iterator[None]:
    """For validation, and for what a rule plays to find its defaults."""
    with _in_force(None):
        yield


@contextmanager
def _in_force(budget: Budget | None) -> Iterator[None]:
    global _budget
    before = _budget
    _budget = budget
    try:
        yield
    finally:
        _budget = before
