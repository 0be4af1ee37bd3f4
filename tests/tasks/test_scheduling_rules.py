"""Small scheduling situations whose right outcome can be worked out by hand."""

import numpy as np
import pytest
from support import make, make_vec

import sdenv
from sdenv import baselines
from sdenv.backends import COMPILED
from sdenv.mac.selection import UserSelection, observed_users, scores
from sdenv.mac.status import BufferStatus
from sdenv.phy import gram
from sdenv.phy.mcs import adapted_rate


def replaying(tmp_path, rows, **fields):
    """An environment whose users get these (slot, user, bits)."""
    (tmp_path / "bits.csv").write_text("slot,user,bits\n" + "".join(f"{s},{u},{b}\n" for s, u, b in rows))
    return make("Scheduling", users=2, subcarriers=1, traffic=tmp_path / "bits.csv", **fields)


def served(name, fields, subcarriers=1, settings=None, gain=(100, 100), slot=0, **amounts):
    """Whom a rule serves on each subband, of users with orthogonal channels, for one stream."""
    users = len(gain)
    env = make("Scheduling", users=users, subcarriers=subcarriers, **{"streams": 1} | fields)
    amounts = {"queue": 1e3, "urgent": 0, "delay": 1, "average_rate": 1} | amounts
    observation = {key: gram.level(np.broadcast_to(value, users).astype(float)) for key, value in amounts.items()}
    observation |= {
        "gain": np.tile(gram.level(np.array(gain, float)), subcarriers),
        "efficiency": np.ones(users * subcarriers),
        "correlation": np.tile(np.eye(users).ravel(), subcarriers),
        "time": np.array([slot / 100]),
    }
    action, _ = baselines.make(name, env, **settings or {}).predict(observation)
    return [np.flatnonzero(row > 0).tolist() for row in action.reshape(subcarriers, users)]


@pytest.mark.parametrize(("reward", "expected"), [("drops", [0, 0, -3]), ("on-time", [0, 1, 0])])
def test_rewards_count_dropped_and_delivered_bits(tmp_path, reward, expected):
    env = replaying(tmp_path, [(0, 0, 20_000), (0, 1, 60_000)], deadline_slots=2, reward=reward)
    env.reset(seed=0)
    assert [env.step(np.array([1, -1]))[1] for _ in range(3)] == pytest.approx(expected)


def test_the_observation_follows_a_waiting_packet(tmp_path):
    env = replaying(tmp_path, [(0, 0, 40_000)], deadline_slots=6)
    env.reset(seed=0)
    seen = [env.step(-np.ones(2))[0] for _ in range(7)]
    queue, urgent, delay = ([gram.linear(one[name])[0] for one in seen] for name in ("queue", "urgent", "delay"))
    np.testing.assert_allclose(
        [queue, urgent, delay], [[2] * 6 + [0], [0, 0, 0, 2, 2, 2, 0], [1, 2, 3, 4, 5, 6, 0]], 1e-5
    )


def test_a_user_without_data_takes_no_stream(tmp_path):
    env = replaying(tmp_path, [(0, 1, 1000)], streams=1)
    env.reset(seed=0)
    assert [env.step(np.array([1, 0.5]))[4]["served"].tolist() for _ in range(2)] == [[[0, 0]], [[0, 1]]]


def test_reported_drops_and_delays(tmp_path):
    class Late:
        def predict(self, observation):
            return np.where(gram.linear(observation["delay"]) > [0.5, 2.5], 1, -1), None

    # 930 bits wait one slot, 70 wait three, and 250 find the buffer full
    env = replaying(tmp_path, [(0, 0, 1180), (0, 1, 70)], buffer_bits=930, slots=5)
    (row,) = sdenv.evaluate([Late()], env.unwrapped.scenario, task="scheduling", episodes=2, bound=False).results
    assert (row["drop_rate"], row["delay_mean"], row["delay_p95"]) == pytest.approx((0.2, 1.14, 3))


DEADLINE, QUEUES = {"traffic": "poisson", "deadline_slots": 10}, {"traffic": "poisson"}


@pytest.mark.parametrize(
    ("name", "fields", "amounts"),
    [
        ("edf", DEADLINE, {"delay": [2, 9]}),
        ("edf", QUEUES, {"delay": [2, 9]}),
        ("max-weight", QUEUES, {"queue": [100, 900]}),
        ("m-lwdf", QUEUES, {"delay": [2, 9]}),
        ("m-lwdf", QUEUES, {"average_rate": [3, 1]}),
        ("pf", {}, {"average_rate": [3, 1]}),
        ("sus", QUEUES, {"queue": [0, 5]}),
        ("greedy", QUEUES, {"queue": [1, 50]}),
    ],
)
def test_each_rule_prefers_its_needy_user_to_a_slightly_stronger_one(name, fields, amounts):
    assert served(name, fields, gain=(120, 100), **amounts) == [[1]]


def test_edf_weighs_the_last_slot_twice_the_one_before():
    for rate, winner in ((7.8, 1), (8.2, 0)):
        gain = (2**rate - 1) / 2, (2**4 - 1) / 2
        assert served("edf", DEADLINE, settings={"exponent": 1}, gain=gain, delay=[9, 10]) == [[winner]]


def test_a_user_is_served_on_as_many_subbands_as_its_queue_fills():
    # A subband carries 8 / 4 bit/s/Hz of the first user's 6
    assert served("greedy", QUEUES, 4, gain=(127.5, 50), queue=[6, 1e3]) == [[0], [0], [0], [1]]


def test_pf_counts_a_subband_as_its_share_of_the_slot():
    # Each of 4 subbands adds 8 / 4 / 20 = 0.1 to an average, so the gap of 0.25 closes after three
    averages = np.array([1, 1.25]) / 0.95
    assert served("pf", {}, 4, gain=(127.5, 127.5), average_rate=averages) == [[0], [0], [0], [1]]


def test_round_robin_takes_every_user_in_turn():
    turns = [served("round-robin", {"streams": 2}, 2, gain=[9] * 6, slot=slot) for slot in range(2)]
    assert turns == [[[0, 1], [2, 3]], [[4, 5], [0, 1]]]


def test_a_margin_is_in_decibels_of_power():
    sinr = np.geomspace(0.1, 1000, 200)
    np.testing.assert_array_equal(adapted_rate(10 * sinr, 10 * sinr, 10), adapted_rate(sinr, sinr, 0))


@pytest.mark.parametrize("name", ["pf", "max-weight", "m-lwdf", "edf"])
def test_no_rule_counts_a_rate_above_the_top_scheme(name):
    amounts = {"gain": (1e6, 1e3), "delay": [8, 9], "average_rate": [1.2, 1], "queue": [100, 110]}
    assert [served(name, QUEUES | {"rates": rates}, **amounts) for rates in ("shannon", "mcs")] == [[[0]], [[1]]]


@pytest.mark.parametrize("margin_db", [0, 4])
def test_selection_expects_the_rates_that_are_delivered(margin_db):
    env = make_vec("Scheduling", 4, rates="mcs", snr_db=30, mcs_margin_db=margin_db)
    observation, _ = env.reset(seed=0)
    aim = BufferStatus(observation, env.scenario).objective()
    rates = UserSelection(COMPILED).select(*observed_users(observation, env.scenario), env.scenario.budget, 8, aim)
    np.testing.assert_allclose(env.step(scores(rates).reshape(4, -1))[4]["rate"], rates.mean(1), atol=1e-4)


def test_in_steady_state_nothing_is_gained_by_knowing_the_end():
    env = make("Scheduling", "cell-traffic", users=8, load=24, subcarriers=1, slots=40)
    edf, greedy = baselines.EDF(env), baselines.Greedy(env)

    class WatchesTheClock:
        """Lets the young bits wait at the end, when they can no longer be dropped."""

        def predict(self, observation):
            doomed = (gram.linear(observation["delay"]) + 40 * (1 - observation["time"]) > 10.5) & (
                observation["queue"] > 0
            )
            late = greedy.predict(observation | {"queue": observation["queue"] * doomed})[0]
            return np.where(observation["time"] > 0.88, late, edf.predict(observation)[0]), None

    for warm_up in (0, 10):
        plain, sly = sdenv.evaluate([edf, WatchesTheClock()], episodes=60, warm_up=warm_up, bound=False).results
        assert sly["drop_rate"] == plain["drop_rate"] if warm_up else sly["drop_rate"] < plain["drop_rate"]
