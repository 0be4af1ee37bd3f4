"""check_task passes the built-in tasks, and names each fault of a broken one."""

import random
import threading

import numpy as np
import pytest
from gymnasium import spaces
from own_tasks import Margin, PickOne

import sdenv


@pytest.mark.parametrize(
    ("task", "scenario"),
    [
        *[(task, None) for task in ("precoding", "beamforming", "scheduling", "link", "calibration")],
        ("scheduling", "cell-traffic"),
        ("link", "link-traffic"),
        ("precoding", "compact-hardware"),
        (PickOne, None),
    ],
)
def test_sound_tasks_pass(task, scenario):
    assert sdenv.check_task(task, scenario) is None


def seeing(change, **more):
    """PickOne, with its observation changed."""
    return type("Broken", (PickOne,), {"observe": lambda self: change(self, PickOne.observe(self)), **more})


def playing(change):
    return type("Broken", (PickOne,), {"play": lambda self, actions: change(PickOne.play(self, actions))})


def counting(self, seen):
    self.count = getattr(self, "count", 0) + 1
    return seen / self.count


def in_place(self, seen):
    self.buffer[:] = seen
    return self.buffer


def with_buffer(self):
    self.buffer = np.zeros((self.lanes, 3), np.float32)


def shared_count(self, seen):
    self.counts[0] = 1 if self.radio.slot == 0 else self.counts[0] + 1
    return seen / self.counts[0]


def locked(self):
    self.lock = threading.Lock()


class Wide(Margin):
    def task_actions(self, actions):
        return super().task_actions(actions) + 3


FAULTS = [
    (seeing(lambda _, x: x * np.random.random()), "Broken draws from NumPy's global generator.*radio.random"),  # noqa: NPY002
    (seeing(lambda _, x: x * random.random()), "draws from Python's global generator"),
    (seeing(lambda _, x: x * np.random.default_rng().random()), "does not repeat from its seed"),
    (seeing(lambda _, x: x / x.max()), "Broken mixes its lanes: in lane . of 3, the observation at"),
    (playing(lambda info: info | {"mean": 0 * info["se"] + info["se"].mean()}), r"mixes its lanes.*info\['mean'\]"),
    (seeing(lambda _, x: x + 1), "Broken leaves its observation space: the observation holds 1.*bounds of 0 and 1"),
    (seeing(lambda _, x: x[:, :2]), r"Broken.observe returned observation as float64 \(1, 2\); expected real \(1, 3\)"),
    (seeing(lambda _, x: x[0]), "the first axis must be the 1 lanes"),
    (seeing(lambda _, x: x * np.nan), "Broken.observe returned observation with NaN"),
    (seeing(lambda _, x: x, trusted=True), "leaves its observation space: the observation is float64"),
    (seeing(counting), "carries state over from an earlier episode"),
    (seeing(in_place, begin=with_buffer, trusted=True), "later overwrites the observation"),
    (seeing(shared_count, counts=[0]), "shares state with its copies"),
    (seeing(lambda _, x: x, begin=locked), "cannot be copied"),
    (playing(lambda info: info["se"]), "Broken.play returned info without se, rate, sinr, efficiency"),
    (playing(lambda info: info | {"note": "hi"}), r"info\['note'\] with hi in place of numbers"),
    (seeing(lambda _, x: x, rewards={"all": lambda info: info["se"].sum()}), "the reward 'all' returned shape"),
    (seeing(lambda _, x: x, metrics={"se": len}), "a metric cannot be called 'se'"),
    (seeing(lambda _, x: x, flat_forms=(Wide,)), "Wide.task_actions: the action holds"),
    (seeing(lambda _, x: x, spaces=lambda _: (spaces.Discrete(2),) * 2), "observation space must be a Box"),
    (type("Half", (sdenv.Task,), {}), "has yet to define observe, play, spaces"),
    (dict, "subclass of sdenv.Task"),
]


@pytest.mark.parametrize(("task", "message"), FAULTS, ids=range(len(FAULTS)))
def test_each_fault_is_named(task, message):
    with pytest.raises(ValueError, match=message):
        sdenv.check_task(task)
