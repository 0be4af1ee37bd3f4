"""Queues, traffic, link adaptation and the schedulers."""

from collections import deque

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN
from support import drawn_fields, first_step, make, make_queues, make_vec, single_bits

import sdenv
from sdenv import baselines
from sdenv.phy.mcs import EFFICIENCIES, adapted_rate

limits = st.none() | st.integers(1, 40)


@given(limits, limits, st.integers(0, 1000))
def test_queues_against_a_list_of_bits(buffer_bits, deadline, seed):
    rng, queues, waiting, delays = np.random.default_rng(seed), make_queues(buffer_bits, deadline), deque(), []
    for slot in range(120):
        capacity, arrived = rng.integers(0, 9, 2) * (rng.random(2) < [0.3, 0.5])
        sent = [slot - waiting.popleft() for _ in range(min(capacity, len(waiting)))]
        late = sum(slot - born >= (deadline or np.inf) for born in waiting)
        waiting = deque(list(waiting)[late:])
        admitted = min(arrived, (buffer_bits or 10**9) - len(waiting))
        waiting.extend([slot] * admitted)
        delays += sent
        assert queues.step(np.array([[capacity]]), single_bits(arrived))[:2] == (len(sent), late + arrived - admitted)
        assert (queues.queued, queues.age) == (len(waiting), slot + 1 - waiting[0] if waiting else 0)
        assert queues.urgent == sum(slot + 1 - born > (deadline or np.inf) / 2 for born in waiting)
    np.testing.assert_array_equal(queues.delays[0], np.bincount(delays, minlength=queues.delays.shape[1]))


@given(
    st.fixed_dictionaries(
        {
            "traffic": st.sampled_from(["full", "poisson", "bursty"]),
            "load": st.floats(0, 100),
            "users": st.integers(1, 12),
            "streams": st.integers(1, 8),
            "packet_bits": st.integers(1, 10**5),
            "buffer_bits": st.none() | st.integers(1, 10**6),
            "deadline_slots": limits,
            "rates": st.sampled_from(["shannon", "mcs"]),
            "csi_delay": st.integers(0, 1),
            "precoder": st.sampled_from(["mrt", "zf", "sp", "insp", "rinsp", "rzf", "wmmse"]),
        }
    ),
    st.integers(0, 1000),
)
@drawn_fields
def test_bits_are_conserved_exactly(scenario, seed):
    env, queued = make_vec("Scheduling", 2, scenario, subcarriers=2), 0
    env.reset(seed=seed)
    env.action_space.seed(seed)
    for _ in range(40):
        observation, *_, info = env.step(env.action_space.sample())
        np.testing.assert_array_equal(queued + info["arrived"], info["delivered"] + info["dropped"] + info["queued"])
        assert min(info[name].min() for name in ("arrived", "delivered", "dropped", "queued")) >= 0
        assert np.all(info["delivered"] <= 2e4 * np.log2(1 + info["sinr"]).mean(1) + 1e-6)
        assert info["served"].sum(-1).max() <= scenario["streams"]
        assert observation in env.observation_space
        queued = info["queued"]


def judge(names, episodes, scenario="cell", **fields):
    env = make("Scheduling", scenario, **fields)
    return sdenv.evaluate([baselines.make(name, env) for name in names], episodes=episodes, bound=False).results


def test_a_single_queue_has_the_delay_of_m_d_1():
    """One packet is served in each slot, so the mean delay is 1 + ρ / (2(1 - ρ))."""
    link = {"elements": 1, "loss": 0, "users": 1, "subcarriers": 1, "snr_db": 10 * np.log10(1.00001)}
    (row,) = judge(["max-weight"], 128, "paper", traffic="poisson", load=0.7, packet_bits=20_000, slots=2000, **link)
    assert row["delay_mean"] == pytest.approx(1 + 0.7 / (2 * 0.3), rel=0.025)


@pytest.mark.parametrize("traffic", ["poisson", "bursty"])
def test_traffic_has_its_load_and_memory(traffic):
    env = make_vec("Scheduling", 100, elements=1, subcarriers=1, traffic=traffic, load=48, packet_bits=100)
    env.reset(seed=0)
    arrived = np.array([env.step(np.zeros((100, 24)))[4]["arrived"] for _ in range(60)])
    assert arrived.mean() == pytest.approx(2 * 2e4, rel=0.04)
    if traffic == "poisson":
        assert arrived.var() == pytest.approx(100 * arrived.mean(), rel=0.03)
    else:
        on = arrived > 0
        assert (on.mean(), on[1:][on[:-1]].mean()) == pytest.approx((0.25, 0.9), abs=0.01)


def test_an_arrival_trace_is_replayed(tmp_path):
    (tmp_path / "trace.csv").write_text("Slot;User;Bits\n2;1;700\n0;0;500\n2;1;50\n")
    env = make("Scheduling", users=2, traffic=tmp_path / "trace.csv")
    env.reset(seed=0)
    infos = [env.step(np.ones(10))[4] for _ in range(4)]
    assert [info["arrived"].tolist() for info in infos] == [[500, 0], [0, 0], [0, 750], [0, 0]]
    assert [info["delivered"].tolist() for info in infos] == [[0, 0], [500, 0], [0, 0], [0, 750]]
    with pytest.raises(ValueError, match="line 2: user"):
        make("Scheduling", users=1, traffic=tmp_path / "trace.csv")


def test_mcs_is_chosen_on_the_estimate_and_lost_on_the_truth():
    assert (len(EFFICIENCIES), *EFFICIENCIES[[1, 11, -1]]) == pytest.approx((29, 0.2344, 2.5703, 7.4063), abs=1e-4)
    expected, true = np.array([[0.1, 5, 5, 1e4], [9, 5, 4, 1e4]])
    np.testing.assert_allclose(adapted_rate(expected, true, 0), [0, 2.5703, 0, 7.4063], atol=1e-4)
    rule = baselines.make("greedy", make("Scheduling", rates="mcs", slots=5), noise_db=0, streams=8)
    exact, aged, careful = (
        sdenv.evaluate([rule], episodes=8, bound=False, **f).results[0]["se"]
        for f in ({}, {"csi_delay": 1}, {"csi_delay": 1, "mcs_margin_db": 17})
    )
    assert exact > careful > aged


@pytest.mark.parametrize("precoder", ["mrt", "zf", "sp", "insp", "rinsp", "rzf", "wmmse"])
def test_serving_everyone_is_the_named_precoder(precoder):
    env = make("Scheduling", "compact", precoder=precoder)
    env.reset(seed=0)
    assert env.step(np.ones(40))[1] == pytest.approx(first_step(make(), precoder)["se"], rel=1e-5)


@pytest.mark.parametrize(
    ("fields", "utility"), [({}, np.log), ({"reward": "alpha-fair", "alpha": 2}, lambda r: 1 - 1 / r)]
)
def test_utilities(fields, utility):
    env, average = make("Scheduling", "cell-fair", **fields), 0
    env.reset(seed=0)
    for _ in range(3):
        _, reward, *_, info = env.step(np.linspace(-1, 1, 120))
        average = 0.95 * average + 0.05 * info["rate"]
        assert reward == pytest.approx(utility(average + 0.01).sum())


def test_greedy_is_near_exhaustive():
    greedy, exhaustive = judge(["greedy", "exhaustive"], 200, users=10, slots=1)
    assert exhaustive["se"] >= greedy["se"] > 0.98 * exhaustive["se"]


def test_pf_is_fairer_than_greedy_and_ofdma_uses_one_stream():
    greedy, pf, sus, ofdma, turns = judge(["greedy", "pf", "sus", "ofdma", "round-robin"], 8, slots=48)
    assert pf["jain"] > greedy["jain"] + 0.25
    assert greedy["se"] > sus["se"] > turns["se"] > ofdma["se"]
    assert (ofdma["streams"], turns["streams"]) == (1, 4)


def test_max_weight_is_stable_where_round_robin_is_not():
    def backlog(name):
        env = make_vec("Scheduling", 4, traffic="poisson", load=22, slots=600)
        policy, observation, queued = baselines.make(name, env), env.reset(seed=0)[0], []
        for _ in range(600):
            observation, *_, info = env.step(policy.predict(observation)[0])
            queued.append(info["queued"].sum())
        return np.mean(queued[450:]) / np.mean(queued[150:300])

    assert backlog("max-weight") < 1.2 < 2 < backlog("round-robin")


def test_the_traffic_preset_overloads_the_best_heuristic_a_little():
    assert 0.05 < min(row["drop_rate"] for row in judge(["edf", "m-lwdf"], 48, "cell-traffic")) < 0.15


def test_picking_users_equals_scoring_them():
    picker, scorer = (make("Scheduling", users=5, streams=2, subcarriers=3) for _ in range(2))
    picker = sdenv.PickUsers(picker)
    picker.reset(seed=0), scorer.reset(seed=0)
    assert picker.step(3)[0]["mask"].tolist() == picker.action_masks().tolist() == [1, 1, 1, 0, 1, 1]
    steps = [picker.step(action) for action in (1, 4, 5, 0, 0)]
    scores = np.zeros((3, 5))
    scores[[0, 0, 1, 2], [3, 1, 4, 0]] = 1
    assert [step[1] for step in steps] == [0, 0, 0, 0, scorer.step(scores.ravel())[1]]
    assert [step[4]["forbidden"] for step in steps] == [False] * 4 + [True]


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_discrete_learners_run_on_the_picker():
    env = sdenv.PickUsers(make("Scheduling", "cell-traffic", users=6, streams=3, subcarriers=2, slots=10))
    check_env(env, skip_render_check=True)
    model = MaskablePPO("MultiInputPolicy", env, n_steps=64, seed=0).learn(64)
    assert DQN("MultiInputPolicy", env, buffer_size=200, learning_starts=20, seed=0).learn(64).num_timesteps == 64
    observation, _ = env.reset(seed=0)
    for _ in range(15):
        observation, *_, info = env.step(model.predict(observation, action_masks=env.action_masks())[0])
        assert not info["forbidden"]
