"""A task of one's own with ``self.mac``."""

import copy
import subprocess
import sys

import numpy as np
import pytest
from gymnasium import spaces
from support import ROOT, make

import sdenv
from sdenv.envs.single import TaskEnv

EXAMPLE = ROOT / "docs" / "examples" / "own_scheduler.py"


class Chooser(sdenv.Task):
    """The action says who is served, as Scheduling's scores do while no more are positive than there are streams."""

    uses = ("mac", "streams", "precoder")

    def spaces(self):
        return self.mac.observation_space, spaces.Box(-1, 1, (self.scenario.subcarriers * self.scenario.users,))

    def observe(self):
        return self.mac.observe()

    def play(self, actions):
        chosen = actions.reshape(self.lanes, self.scenario.subcarriers, -1) > 0
        return self.mac.serve(self.radio.precode(chosen & self.mac.waiting[:, None]))


@pytest.mark.parametrize(
    "scenario",
    [
        {"preset": "cell-fair"},
        {"preset": "cell-traffic", "rates": "mcs", "csi_delay": 1},
        {"preset": "cell-xr", "users": 8},
        {"preset": "cell-xr", "users": 8, "rates": "nr", "tones": 2, "phase_error_deg": 3},
        {"preset": "cell-mixed", "rates": "nr"},
    ],
    ids=str,
)
def test_it_gets_schedulings_state_rewards_and_info(scenario):
    ours, theirs = TaskEnv(scenario, task=Chooser), make("Scheduling", scenario)
    s = ours.scenario
    assert ours.reset(seed=2)[1].keys() == theirs.reset(seed=2)[1].keys()
    rng, delivered = np.random.default_rng(0), 0
    for _ in range(25):
        action = np.where(rng.random((s.subcarriers, s.users)).argsort() < 3, 1.0, -1.0).ravel()
        seen, reward, *_, info = ours.step(action)
        expected_seen, expected_reward, *_, expected = theirs.step(action)
        assert reward == pytest.approx(expected_reward, rel=1e-6)
        assert info.keys() == expected.keys()
        for name in info:
            np.testing.assert_allclose(info[name], expected[name], rtol=1e-6, err_msg=name)
        for name in seen:
            np.testing.assert_allclose(seen[name], expected_seen[name], rtol=1e-6, err_msg=name)
        delivered += info["delivered"].sum()
    assert delivered > 0


def test_its_state_is_what_the_info_counts():
    env = TaskEnv("cell-traffic", task=Chooser, deadline_slots=5)
    env.reset(seed=0)
    mac, s = env.core.task.mac, env.scenario
    queued = np.array([env.step(-np.ones(env.action_space.shape))[4]["queued"] for _ in range(3)])
    np.testing.assert_allclose(mac.queue[0], queued[-1] / s.symbols, rtol=1e-4)
    np.testing.assert_array_equal(mac.waiting[0], queued[-1] > 0)
    waited = (queued > 0).sum(0)
    np.testing.assert_array_equal(mac.slots_left[mac.waiting], 5 + 1 - waited[waited > 0])
    info = env.step(np.ones(env.action_space.shape))[4]
    np.testing.assert_allclose(mac.average_rate[0], info["average_rate"], rtol=1e-4)


def test_users_with_nothing_to_send_leave_their_power_to_the_others():
    class Wasteful(Chooser):
        def play(self, actions):
            return self.mac.serve(self.radio.known_channel.conj())

    env = TaskEnv("cell-xr", task=Wasteful)
    env.reset(seed=0)
    for _ in range(8):
        waiting = env.core.task.mac.waiting[0]
        np.testing.assert_array_equal(env.step(env.action_space.sample())[4]["served"].any(0), waiting)
    assert 0 < waiting.sum() < len(waiting)


def test_a_copy_with_a_new_generator_meets_other_traffic():
    env = TaskEnv("cell-traffic", task=Chooser)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    twin.np_random = np.random.default_rng(1)
    ours, theirs = ([one.step(np.ones(env.action_space.shape))[4]["arrived"] for _ in range(80)] for one in (env, twin))
    assert not np.array_equal(ours, theirs)


@pytest.mark.parametrize(
    ("play", "cause"),
    [
        (lambda task: task.radio.send(task.radio.precode(1)), "return what mac.serve gives"),
        (lambda task: [task.mac.serve(task.radio.precode(1)) for _ in range(2)][1], "once in every slot"),
        (lambda task: task.mac.serve(np.ones(3)), "mac.serve got beams of shape"),
        (lambda task: task.mac.serve(task.radio.precode(1), 2), "mac.serve's airtime"),
    ],
)
def test_a_wrong_use_is_named(play, cause):
    env = TaskEnv("cell-traffic", task=type("Wrong", (Chooser,), {"play": lambda self, _: play(self)}))
    env.reset(seed=0)
    with pytest.raises(ValueError, match=cause):
        env.step(env.action_space.sample())


def test_scarce_pilots_are_refused():
    with pytest.raises(ValueError, match="sounding=4 is for the scheduling task"):
        TaskEnv("link", task=Chooser)


def test_the_example_is_short_and_its_rule_beats_chance(tmp_path):
    assert len(EXAMPLE.read_text("utf-8").splitlines()) < 100
    script = subprocess.run([sys.executable, "-W", "error", EXAMPLE], cwd=tmp_path, capture_output=True, text=True)
    assert script.returncode == 0, script.stderr
    row = next(line.split() for line in script.stdout.splitlines() if line.startswith(" steady"))
    more_lost, interval = (float(row[place].removesuffix("%")) for place in (14, 16))  # than under random
    assert -more_lost > interval > 0


def test_a_stream_called_mac_leaves_the_traffic_to_be_reseeded():
    class Dicing(Chooser):
        def begin(self):
            self.radio.random("mac")

    env = TaskEnv("cell-traffic", task=Dicing)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    twin.np_random = np.random.default_rng(1)
    arrived = [sum(one.step(np.ones(env.action_space.shape))[-1]["arrived"] for _ in range(9)) for one in (env, twin)]
    assert not np.array_equal(*arrived)


def test_a_slot_without_airtime_sends_no_block():
    class Silent(Chooser):
        def play(self, actions):
            return self.mac.serve(self.radio.precode(np.ones((self.lanes, 5, 8), bool)), airtime=0)

    env = TaskEnv("compact", task=Silent, rates="nr")
    env.reset(seed=0)
    for _ in range(6):
        observation, *_, info = env.step(env.action_space.sample())
        assert not info["sent"].any()
    assert not observation["offset"].any()
