"""Baselines by name."""

import inspect
from typing import Any

from sdenv import limits
from sdenv.baselines.base import Baseline
from sdenv.baselines.calibration import SPSA, Fit, Uncalibrated
from sdenv.baselines.link import AgeAware, Textbook
from sdenv.baselines.oracle import Oracle
from sdenv.baselines.precoders import INSP, MRT, RINSP, RZF, SP, WMMSE, ZF, Narrowband, WMMSEGreedy
from sdenv.baselines.robust import WMMSEPredict, WMMSERobust
from sdenv.baselines.schedulers import EDF, MLWDF, OFDMA, SUS, MaxWeight, ProportionalFair, RoundRobin
from sdenv.baselines.selectors import Exhaustive, Fixed, Greedy, Random
from sdenv.tasks.registry import TASKS

_PRECODERS = MRT, ZF, SP, INSP, RINSP, RZF, Narrowband, WMMSE, WMMSEGreedy, WMMSERobust, WMMSEPredict, Fixed
_SCHEDULERS = RoundRobin, SUS, ProportionalFair, MaxWeight, MLWDF, EDF, OFDMA
_OTHERS = Greedy, Exhaustive, Random, Textbook, AgeAware, Uncalibrated, SPSA, Fit, Oracle
CLASSES: dict[str, type[Baseline]] = {c.name: c for c in (*_PRECODERS, *_SCHEDULERS, *_OTHERS)}


def names(task: str | None = None) -> list[str]:
    """The baselines' names: those for a ``task`` such as ``"link"``, or all."""
    if task is not None and task not in TASKS:
        raise limits.unknown("task", task, TASKS)
    return [name for name, cls in CLASSES.items() if task is None or task in cls.tasks]


def settings_of(name: str) -> list[str]:
    if name not in CLASSES:
        raise limits.unknown("policy", name, CLASSES)
    return list(inspect.signature(CLASSES[name]).parameters)[1:]


def check_settings(name: str, settings: dict[str, Any]) -> None:
    accepted = settings_of(name)
    for setting in settings:
        if setting not in accepted:
            raise limits.unknown(f"{name} setting", setting, accepted or ["(it has none)"])


def make(name: str, env: Any, **settings: Any) -> Baseline:
    """A baseline by its name.

    Args:
        name: One of `names`, such as ``"wmmse"``.
        env: The environment that it will act in: single or vector, wrapped or not.
        **settings: The baseline's own; ``sdenv list`` shows them.
    """
    check_settings(name, settings)
    return CLASSES[name](env, **settings)
