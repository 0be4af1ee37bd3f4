"""A stored agent keeps its actions, whatever becomes of the rule that it builds on."""

import json

import numpy as np
import pytest
from support import DATA, make

from sdenv import agents

STORED = DATA / "stored"
CASES = json.loads((STORED / "actions" / "cases.json").read_text())


def replayed(name, maker):
    """The actions of the policy that ``maker(folder, env)`` gives, on the case's stored observations."""
    case, stored = CASES[name], dict(np.load(STORED / "actions" / f"{name}.npz"))
    policy = maker(STORED / case["agent"], make(case["task"], case["scenario"]))
    actions, state = [], None
    for slot in range(len(stored.pop("action"))):
        action, state = policy.predict({key: values[slot] for key, values in stored.items()}, state, slot == 0)
        actions.append(action)
    return np.array(actions)


@pytest.mark.parametrize("name", CASES)
def test_each_kind_of_network_acts_as_it_did(name):
    pinned = np.load(STORED / "actions" / f"{name}.npz")["action"]
    atol = 2e-3 if name.startswith("calibration") else 1e-4  # its fit works in single precision
    np.testing.assert_allclose(replayed(name, agents.load), pinned, atol=atol)
