"""Time and memory follow the job. Memory stands in for time where it can, since the clock depends on the machine."""

import tracemalloc

import numpy as np
import pytest
from support import make, make_vec

import sdenv
from sdenv import agents, baselines
from sdenv.evaluation.run import lanes_at_once
from sdenv.mac.traffic import replayed

SETTLED = {"error_db": 0, "noise_db": 0, "unseen": 0, "phase_deg": 0}


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def traffic_file(folder, slot, user, bits):
    path = folder / "traffic.csv"
    np.savetxt(
        path, np.transpose(np.broadcast_arrays(slot, user, bits)), "%d", ",", header="slot,user,bits", comments=""
    )
    return str(path)


@pytest.mark.parametrize("fields", [{"rates": "nr"}, {"reward": "packets"}, {"rates": "nr", "reward": "packets"}])
def test_a_late_step_under_a_backlog_touches_as_little_as_an_early_one(fields):
    env = make_vec("Scheduling", 4, subcarriers=1, slots=700, traffic="poisson", load=200, buffer_bits=10**9, **fields)
    env.reset(seed=0)
    action = np.ones(env.action_space.shape, np.float32)
    peaks = []
    for slots in (50, 600):
        for _ in range(slots):
            env.step(action)
        peaks.append(np.median([peak_bytes(lambda: env.step(action)) for _ in range(9)]))
    assert env.core.task.mac.layer.queues.age.max() > 500
    assert peaks[1] < 1.2 * peaks[0]


def test_one_users_burst_takes_the_memory_of_its_own_rows(tmp_path):
    def peak(users):
        rows = np.arange(2000)
        env = make("Scheduling", traffic=traffic_file(tmp_path, 0, rows % users, 300 + rows), slots=3)
        policy = baselines.make("round-robin", env)
        return peak_bytes(lambda: sdenv.evaluate([policy], episodes=16, bound=False))

    peak(2)  # loads the kernels
    assert peak(1) < 1.5 * peak(24)


def test_a_trace_is_read_once_and_again_when_it_changes(tmp_path, monkeypatch):
    read, reads = replayed.read_traffic, []
    monkeypatch.setattr(replayed, "read_traffic", lambda *given: reads.append(given) or read(*given))
    for count, bits in enumerate([500, 70_000], 1):
        env = make("Scheduling", traffic=traffic_file(tmp_path, 0, [0, 1], bits), slots=3)
        played = sdenv.evaluate([baselines.make(name, env) for name in ("sus", "ofdma")], episodes=2, bound=False)
        assert played.per_episode["sus"]["arrived"] == pytest.approx(2 * bits / 3)
        assert len(reads) == count


def test_one_episode_is_played_in_one_lane():
    class Watcher:
        def predict(self, observation):
            lanes.append(len(observation["gain"]))
            return np.zeros((lanes[-1], *make().action_space.shape), np.float32)

    lanes = []
    sdenv.evaluate([Watcher()], "compact", episodes=1, slots=2, bound=False)
    assert set(lanes) == {1}


@pytest.mark.parametrize(
    ("task", "name", "fields", "settings"),
    [
        ("Precoding", "wmmse-greedy", {"users": 60}, {}),
        ("Beamforming", "wmmse-robust", {"elements": 50, "phase_error_deg": 3}, SETTLED | {"iterations": 1}),
        ("Beamforming", "wmmse-predict", {"users": 30, "csi_delay": 2}, SETTLED | {"iterations": 1, "ridge": 1}),
        ("Calibration", "fit", {"users": 24}, {"caution": 1, "probe": 0.2, "doubt": 2}),
    ],
)
def test_a_policy_states_about_the_memory_that_it_takes(task, name, fields, settings):
    env = make_vec(task, 2, **fields)
    policy, observation = baselines.make(name, env, **settings), env.reset(seed=0)[0]
    state = policy.predict(observation)[1]
    taken = peak_bytes(lambda: policy.predict(observation, state, False)) / 2
    assert 0.2 < taken / policy.lane_bytes() < 1.5
    assert lanes_at_once(env.scenario, 256, policy) * taken < 2**29


def test_training_that_cannot_fit_is_refused_before_it_writes_anything(tmp_path):
    with pytest.raises(ValueError, match="with its policy, one episode needs"):
        agents.train(tmp_path / "run", "compact", task="beamforming", network="unrolled", users=256, elements=256)
    assert not (tmp_path / "run").exists()


def test_robust_beams_in_the_channels_span_equal_those_over_all_elements(monkeypatch):
    env = make_vec("Beamforming", 3, "compact-aged", users=3, elements=40)
    policy, observation = baselines.make("wmmse-robust", env, **SETTLED), env.reset(seed=0)[0]
    assert policy._beliefs.span(policy._beliefs.channel(observation)).shape == (3, 40, 15)
    in_span = policy.predict(observation)[0]
    monkeypatch.setattr(policy._beliefs, "span", lambda _: None)
    np.testing.assert_allclose(in_span, policy.predict(observation)[0], atol=1e-6)
