"""Real codes: block errors, the outer loop, and bits through retransmissions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, drawn_fields, make_queues, make_vec, play, rough_actions, single_bits

from sdenv import Scenario, baselines
from sdenv.mac.harq import Grant, Harq
from sdenv.phy import bler
from sdenv.randomness import Draws, Stream


def test_block_error_rates_cross_where_the_simulated_curves_do():
    for scheme, below_db, bler_below, above_db, bler_above in np.loadtxt(
        DATA / "nr_crossings.csv", delimiter=",", skiprows=1
    ):
        assert below_db < 10 * np.log10(bler.thresholds(0.1)[int(scheme)]) < above_db + 0.05
        found = bler.error_rate(int(scheme), 10 ** (np.array([below_db, above_db]) / 10))
        np.testing.assert_allclose(found, [bler_below, bler_above], atol=0.03)
    assert bler.error_rate(27, 10**2.5) == pytest.approx(0.150, abs=0.03)  # its simulation ends at 25 dB


def test_real_codes_need_more_than_ideal_ones():
    gap_db = 10 * np.log10(bler.thresholds(0.1) / (2**bler.EFFICIENCIES - 1))
    assert np.all((gap_db > 1.3) & (gap_db < 3.4))
    assert np.all(np.diff(bler.thresholds(0.1)) > 0)


@given(st.integers(0, 1000), st.sampled_from([1e-3, 0.1, 0.5]))
def test_the_scheme_is_the_fastest_that_meets_the_target(seed, target):
    rng = np.random.default_rng(seed)
    sinr, used = 10 ** rng.uniform(-1.5, 5, (20, 4)), (rng.random((20, 4)) < 0.5) | np.eye(20, 4, dtype=bool)[[0] * 20]
    effective = np.array([bler.eesm(np.full(20, scheme), sinr, used) for scheme in range(28)]).T
    assert np.all(effective >= np.where(used, sinr, np.inf).min(-1, keepdims=True) * (1 - 1e-12))
    assert np.all(effective <= np.average(sinr, -1, used, keepdims=True) * (1 + 1e-12))
    works = bler.error_rate(np.arange(28), effective) <= target
    np.testing.assert_array_equal(bler.select_mcs(sinr, used, target), (works * np.arange(28)).max(-1))


def test_the_effective_sinr_has_its_closed_form():
    expected = -1.6 * np.log((np.exp(-1 / 1.6) + np.exp(-4 / 1.6)) / 2)
    assert bler.eesm(np.array(0), np.array([1, 4, 1e-9]), np.array([True, True, False])) == pytest.approx(expected)


def one_user(lanes, planned_db, true_db):
    sinr = np.ones((lanes, 1, 1, 1))
    return Grant(sinr[..., 0] > 0, sinr * 10 ** (planned_db / 10), sinr * 10 ** (true_db / 10), np.ones(lanes))


def harq(lanes, **fields):
    scenario = Scenario(users=1, subcarriers=1, rates="nr", **fields)
    return Harq(scenario, scenario, Draws(range(lanes), Stream.DECODING))


def test_blocks_fail_as_often_as_the_curve_says():
    loop = harq(4000)
    blocks = loop.plan(one_user(4000, 10.0, 9.48), None)
    assert set(blocks.scheme) == {11}
    assert loop.send(blocks)[0].mean() == pytest.approx(0.5, abs=0.025)


@pytest.mark.parametrize(("attempts", "delay"), [(1, 1), (2, 3), (4, 4)])
def test_a_hopeless_block_is_resent_after_each_nack_and_then_lost(attempts, delay):
    loop, fresh, lost, feedback = harq(1, harq_attempts=attempts, feedback_delay=delay), [], [], []
    for _ in range(attempts * delay + 1):
        feedback.append(loop.feedback.item())
        blocks = loop.plan(one_user(1, 20.0, -30.0), None)
        fresh.append(blocks.fresh.item()), lost.append(loop.send(blocks)[1].item()), loop.end_slot()
    assert fresh == [True] * delay + [False] * (attempts - 1) * delay + [True]
    assert lost[:-1] == [False] * (attempts - 1) * delay + [True] * delay
    assert feedback == [0] * delay + [-1] * (len(feedback) - delay)


def test_attempts_add_up_their_information():
    """At 10 dB, two attempts carry a block that was meant for 18 dB, and one does not."""
    loop, error_rates = harq(1, feedback_delay=1), []
    for _ in range(2):
        blocks = loop.plan(one_user(1, 18.0, 10.0), None)
        error_rates.append(blocks.error_rate.item()), loop.send(blocks), loop.end_slot()
    np.testing.assert_allclose(error_rates, [1, 0], atol=1e-6)


def test_information_is_added_up_tone_by_tone():
    """Two attempts on tones of 0 and 30 are worth one at a flat 30, though their EESM SINRs are near 15."""
    loop = harq(1, feedback_delay=1)
    tones = np.array([0.0, 30.0]).reshape(1, 1, 2, 1)
    for _ in range(2):
        blocks = loop.plan(one_user(1, 25.0, 0.0)._replace(sinr=tones), None)
        loop.send(blocks), loop.end_slot()
    gap = bler.thresholds(0.5)[blocks.scheme] / (2 ** bler.EFFICIENCIES[blocks.scheme] - 1)
    assert blocks.gathered / blocks.symbols == pytest.approx(np.log2(1 + 30 / gap))
    assert blocks.error_rate == pytest.approx(1)


@given(st.integers(0, 1000), st.integers(1, 16), st.integers(1, 3), st.integers(1, 8), st.sampled_from([0, 3, 15, 40]))
def test_no_block_can_be_decoded_beyond_the_capacity_of_its_attempts(seed, tones, subbands, attempts, spread_db):
    lanes, rng = 280, np.random.default_rng(seed)
    scenario = Scenario(users=1, subcarriers=subbands, rates="nr", harq_attempts=attempts, feedback_delay=1)
    loop, capacity = Harq(scenario, scenario, Draws(range(lanes), Stream.DECODING)), np.zeros(lanes)
    planned = np.broadcast_to(1.001 * np.tile(bler.thresholds(0.1), 10)[:, None, None, None], (lanes, subbands, 1, 1))
    for _ in range(attempts):
        level_db = rng.uniform(-12, 3, (lanes, 1, 1, 1)) + spread_db * rng.normal(size=(lanes, subbands, tones, 1))
        sinr, airtime = planned * 10 ** (level_db / 10), rng.uniform(0.5, 1, lanes)
        served = (rng.random((lanes, subbands, 1)) < 0.6) | (np.arange(subbands) == 0)[:, None]
        blocks = loop.plan(Grant(served, planned, sinr, airtime), None)
        carried = (np.log2(1 + sinr).mean(2) * served).sum((1, 2)) * airtime * scenario.symbols / subbands
        capacity = capacity * ~blocks.fresh + carried
        assert np.all(blocks.error_rate[blocks.bits > capacity * (1 + 1e-12)] == 1)
        assert np.all(blocks.gathered <= capacity)
        loop.send(blocks), loop.end_slot()


@pytest.mark.parametrize("target", [0.03, 0.1, 0.3])
def test_the_outer_loop_settles_at_its_target(target):
    env = make_vec("Link", 8, users=8, sounding=2, subcarriers=2, slots=700, target_bler=target, snr_db=10)
    infos = play(env, baselines.make("textbook", env))
    first = (infos["sent"] & ~infos["resent"])[300:]
    assert infos["failed"][300:][first].mean() == pytest.approx(target, rel=0.12)


@given(
    st.sampled_from(["Link", "Scheduling"]),
    st.fixed_dictionaries(
        {
            "traffic": st.sampled_from(["full", "poisson", "bursty"]),
            "load": st.sampled_from([2.0, 40.0]),
            "deadline_slots": st.sampled_from([None, 1, 3, 20]),
            "buffer_bits": st.sampled_from([None, 30_000]),
            "harq_attempts": st.integers(1, 5),
            "feedback_delay": st.sampled_from([1, 2, 4, 17]),
            "sounding": st.sampled_from([None, 1, 3]),
            "tones": st.integers(1, 2),
            "pilot_overhead": st.sampled_from([0.0, 0.1]),
        }
    ),
    st.integers(0, 1000),
)
@drawn_fields
def test_bits_are_conserved(task, fields, seed):
    env, rng = make_vec(task, 2, "link", users=4, subcarriers=2, slots=40, **fields), np.random.default_rng(seed)
    env.reset(seed=seed)
    balance = delivered = 0
    for _ in range(40):
        observation, *_, info = env.step(rough_actions(rng, env.action_space.shape))
        balance, delivered = (
            balance + info["arrived"] - info["delivered"] - info["dropped"],
            delivered + info["delivered"],
        )
        np.testing.assert_array_equal(info["queued"], balance)
        assert min(info[name].min() for name in ("queued", "delivered", "dropped")) >= 0
        assert observation in env.observation_space
    if (queues := env.core.task.mac.layer.queues) is not None:
        np.testing.assert_array_equal(queues.delays.sum(-1), delivered.sum(-1))
        assert not queues.delays[:, 0].any()
        assert not queues.delays[:, (fields["deadline_slots"] or 99) + 1 :].any()


@pytest.mark.parametrize("deadline", [None, 40, 39])
def test_a_block_keeps_its_bits_ages_however_long_it_waits(deadline):
    queues, at, expired = make_queues(None, deadline, blocks=1), (np.array([0]),) * 3, 0
    for slot in range(40):
        if slot == 2:
            queues.pack(at, np.array([8]))
        expired += queues.end_slot(single_bits({0: 5, 1: 3}.get(slot, 0)))[1].item()
    assert queues.head_packets_with(np.ones((1, 1, 1), bool)).delay.item() == (39 if deadline == 39 else 40)
    queues.unpack(at, delivered=True)
    assert (queues.delays[0, 39], queues.delays[0, 40], expired) == ((3, 0, 5) if deadline == 39 else (3, 5, 0))


def test_the_believed_average_is_the_true_one_once_all_feedback_is_in():
    env = make_vec("Link", 2, users=6, sounding=1, slots=30)
    observation, policy, failures = env.reset(seed=0)[0], baselines.make("textbook", env), 0
    for slot in range(30):
        action = policy.predict(observation)[0] if slot < 26 else -np.ones(env.action_space.shape)
        observation, *_, info = env.step(action)
        failures += info["failed"].sum()
    assert failures > 10
    np.testing.assert_allclose(10 ** (4.0 * observation["average_rate"]) - 1, info["average_rate"], rtol=1e-4)
