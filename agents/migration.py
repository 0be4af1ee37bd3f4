"""The rules of the runs and manifests that were stored before those held a rule's parameters."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sdenv import limits
from sdenv.agents.table import asked_pairing
from sdenv.files.text import read_json
from sdenv.tasks.base import Task

# Each rule's parameters in release 0.3, and what the recurrent networks of 0.2 had in their place. No value may change.
_RELEASED = Path(__file__).with_name("released_rules.json")


def with_released_rule(stored: Mapping[str, Any], task: type[Task]) -> dict[str, Any]:
    """``stored`` training settings with their ``rule``. Release 0.3 numbered its rules 2, and those before it 1."""
    settings = dict(stored)
    number = limits.whole_number("rule_version", settings.pop("rule_version", 1), 1, 2)
    model = asked_pairing(task, settings).agent.rule_parameters
    if model is None:
        return settings
    earlier = released_parameters(model.rule, "0.2") if number == 1 else {}
    return settings | {"rule": released_parameters(model.rule) | earlier}


def released_parameters(rule: str, release: str = "0.3") -> dict[str, Any]:
    return read_json(_RELEASED)[release].get(rule, {})
