"""Every packet's fate, against a model that follows each bit on its own."""

from collections import Counter, deque

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import make, make_queues, make_vec, play

import sdenv
from sdenv import baselines
from sdenv.backends import COMPILED, READABLE
from sdenv.mac.traffic.base import Arrivals
from sdenv.phy import gram

limits = st.none() | st.integers(1, 40)
backends = st.sampled_from([COMPILED, READABLE])
USERS = np.zeros(1, np.int64)


class BitByBit:
    """One user. Each bit is the number of its packet."""

    def __init__(self, buffer_bits, deadline, blocks=0):
        self.room, self.deadline = buffer_bits or 10**9, deadline or 10**9
        self.queue, self.blocks = deque(), [[] for _ in range(blocks)]
        self.born, self.size, self.got, self.fate = [], [], Counter(), {}
        self.slot = 0

    def take(self, bits):
        return [self.queue.popleft() for _ in range(min(bits, len(self.queue)))]

    def deliver(self, bits):
        for packet in bits:
            self.got[packet] += 1
            if self.got[packet] == self.size[packet]:
                self.fate[packet] = self.slot - self.born[packet]

    def drop(self, bits):
        self.fate |= dict.fromkeys(bits, "lost")

    def end_slot(self, arrivals):
        for store in (self.queue, *self.blocks):
            while store and self.slot - self.born[store[0]] >= self.deadline:
                self.drop([store[0]])
                del store[0]
        for size in np.repeat(arrivals.size, arrivals.packets).tolist():
            packet, admitted = len(self.born), min(size, self.room - len(self.queue))
            self.born.append(self.slot)
            self.size.append(size)
            self.queue.extend([packet] * admitted)
            self.drop([packet] * (size - admitted))
        self.slot += 1

    def check(self, packets, totals):
        delays = {packet: fate for packet, fate in self.fate.items() if fate != "lost"}
        still_open = [packet for packet in range(len(self.born)) if packet not in self.fate]
        assert totals.tolist() == [len(self.born), len(delays), len(self.fate) - len(delays)]
        assert packets.waiting.item() == packets.open_packets()[1].sum() == len(still_open)
        assert Counter(dict(enumerate(packets.packet_delays[0, 0]))) == Counter(delays.values())
        assert packets.delay_sum.item() == sum(delays.values())
        assert packets.throughput_sum.item() == pytest.approx(sum(self.size[p] / d for p, d in delays.items()))
        ages = {p: self.slot - 1 - self.born[p] for p in still_open if self.born[p] < self.slot - 1}
        expected = len(ages), sum(self.got[packet] / age for packet, age in ages.items())
        assert [part.item() for part in packets.open_throughput()] == pytest.approx(expected)

    def head(self, bits):
        """Of the oldest packet among ``bits``: how many they hold, its delay, and whether it is alive."""
        if not bits:
            return 0, 0, False
        packet = min(bits)
        return bits.count(packet), self.slot - self.born[packet], packet not in self.fate


def random_arrivals(rng):
    runs = rng.integers(1, 4)
    return Arrivals.of(rng.integers(0, 4, (1, 1, runs)) * (rng.random() < 0.3), rng.choice([1, 2, 5, 11], (1, 1, runs)))


@given(limits, limits, backends, st.integers(0, 10_000))
def test_packets_against_a_list_of_bits(buffer_bits, deadline, backend, seed):
    rng, truth, totals = np.random.default_rng(seed), BitByBit(buffer_bits, deadline), np.zeros(3, int)
    queues = make_queues(buffer_bits, deadline, backend)
    for _ in range(70):
        capacity, arrivals = rng.integers(0, 14) * (rng.random() < 0.6), random_arrivals(rng)
        totals += np.ravel(queues.step(np.array([[capacity]]), arrivals)[2:])
        truth.deliver(truth.take(capacity))
        truth.end_slot(arrivals)
        truth.check(queues, totals)
        assert tuple(part.item() for part in queues.head_packets()) == truth.head(list(truth.queue))


@given(limits, limits, st.integers(1, 4), backends, st.integers(0, 10_000))
def test_packets_in_blocks_against_a_list_of_bits(buffer_bits, deadline, blocks, backend, seed):
    rng, truth, totals = np.random.default_rng(seed), BitByBit(buffer_bits, deadline, blocks), np.zeros(3, int)
    queues = make_queues(buffer_bits, deadline, backend, blocks)
    for _ in range(70):
        block = rng.integers(blocks)
        at = USERS, USERS, np.array([block])
        if not truth.blocks[block]:
            truth.blocks[block] = truth.take(rng.integers(1, 14))
            queues.pack(at, np.array([len(truth.blocks[block])]))
        outcome = rng.choice(["decoded", "lost", "failed"], p=[0.4, 0.15, 0.45])
        if outcome != "failed":
            (truth.deliver if outcome == "decoded" else truth.drop)(truth.blocks[block])
            truth.blocks[block] = []
            queues.unpack(at, delivered=outcome == "decoded")
        arrivals = random_arrivals(rng)
        totals += np.ravel(queues.end_slot(arrivals)[0][2:])
        truth.end_slot(arrivals)
        truth.check(queues, totals)

        refused = rng.random(blocks) < 0.5
        unsent = [*truth.queue, *(bit for index in np.flatnonzero(refused) for bit in truth.blocks[index])]
        bits, delay, alive = (part.item() for part in queues.head_packets_with(refused[None, None]))
        assert (bits, delay) == truth.head(unsent)[:2]
        assert alive >= truth.head(unsent)[2]  # the news of a lost block takes its time


def test_a_lost_block_dooms_the_head_packet_only_once_its_feedback_is_due():
    queues, alive = make_queues(None, None, blocks=3), []
    for slot in range(5):
        if slot == 1:
            queues.pack((USERS,) * 3, np.array([4]))
            queues.unpack((USERS,) * 3, delivered=False)
        arrivals = Arrivals.of(np.array([[[int(slot == 0)]]]), np.array([[[10]]]))
        queues.end_slot(arrivals)
        alive.append(queues.head_packets_with(np.zeros((1, 1, 3), bool)).alive.item())
    assert alive == [True, True, True, False, False]  # sent in slot 1, so known in slot 4


classes = st.fixed_dictionaries(
    {"users": st.integers(1, 3), "traffic": st.sampled_from(["full", "poisson", "bursty", "xr", "voip"])},
    optional={
        "packet_bits": st.sampled_from([1, 3000, 200_000]),
        "buffer_bits": st.sampled_from([100, 150_000]),
        "deadline_slots": st.integers(1, 20),
        "priority": st.sampled_from([0, 0.5, 3]),
    },
)
services = st.sampled_from(
    [{}, {"rates": "mcs", "csi_delay": 1}]
    + [{"rates": "nr", "csi_delay": 1, "harq_attempts": tries, "feedback_delay": 3} for tries in (1, 2)]
)


@given(
    st.sampled_from(["Scheduling", "Link"]), st.lists(classes, min_size=1, max_size=3), services, st.integers(0, 999)
)
@pytest.mark.filterwarnings("ignore:.*has no effect", "ignore:.*sending nothing is the best")
def test_every_packet_has_one_fate_and_actions_change_no_arrival(task, listed, service, seed):
    named = [one | {"name": f"c{index}"} for index, one in enumerate([*listed, {"users": 1, "traffic": "xr"}])]
    users = sum(one["users"] for one in named)
    env = make_vec(task, 2, "cell", classes=named, users=users, reward="packets", subcarriers=2, elements=6, **service)
    terms = env.scenario.user_terms
    env.reset(seed=[seed, seed])
    env.action_space.seed(seed)
    packets = bits = 0
    for _ in range(30):
        observation, reward, *_, info = env.step(env.action_space.sample())
        packets += info["arrived_packets"] - info["delivered_packets"] - info["lost_packets"]
        bits += info["arrived"] - info["delivered"] - info["dropped"]
        np.testing.assert_array_equal([packets, bits], [info["queued_packets"], info["queued"]])
        span, count, _ = env.core.task.mac.layer.queues.open_packets()
        np.testing.assert_array_equal(packets.ravel(), np.bincount(span.queue, count, packets.size))
        assert min(info[f"{name}_packets"].min() for name in ("arrived", "delivered", "lost", "queued")) >= 0
        assert np.all(info["queued_packets"] <= info["queued"])
        assert np.all(info["lost_packets"] <= info["dropped"])
        np.testing.assert_array_equal(*info["arrived_packets"])
        np.testing.assert_array_equal(*info["arrived"][:, ~terms.full])
        np.testing.assert_allclose(reward, -(info["lost_packets"] * terms.priority).sum(-1))
        assert observation in env.observation_space


# One element without fading, which carries 20,000 bits in a slot
FIXED_RATE = {"elements": 1, "loss": 0, "users": 1, "subcarriers": 1, "snr_db": 10 * np.log10(1.00001)}


def judged(episodes=1, warm_up=0, **fields):
    env = make("Scheduling", "paper", **FIXED_RATE | fields)
    return sdenv.evaluate([baselines.make("greedy", env)], episodes=episodes, bound=False, warm_up=warm_up)


def test_poisson_files_have_the_delay_of_m_d_1():
    """A file takes 10 slots, so Pollaczek and Khinchine give 10 (1 + ρ / (2(1 - ρ))) = 17.5 at ρ = 0.6."""
    row = judged(256, 150, traffic="poisson", load=0.6, packet_bits=200_000, slots=2300).results[0]
    assert 16.5 < row["packet_delay_ci"][0] < row["packet_delay_ci"][1] < 18.5
    assert (row["packet_loss"], row["satisfied"]) == (0, 1)


@pytest.fixture
def table(tmp_path):
    def write(*rows):
        (tmp_path / "t.csv").write_text("slot,user,bits\n" + "".join(f"{slot},0,{bits}\n" for slot, bits in rows))
        return tmp_path / "t.csv"

    return write


def test_the_figures_of_a_few_packets_by_hand(table):
    """Delivered after 2 and 3 slots; nine tenths sent at the deadline; and 3 slots into its 4 at the end."""
    traffic = table((0, 40_000), (0, 0), (0, 10_000), (5, 110_000), (16, 80_000))
    result = judged(traffic=traffic, deadline_slots=5, slots=20)
    row, samples = result.results[0], result.per_episode["greedy"]
    assert (row["packet_loss"], row["drop_rate"]) == pytest.approx((1 / 3, 10 / 240))
    assert row["upt_mbps"] == row["upt_p5_mbps"] == pytest.approx((20 + 10 / 3 + 0 + 20) / 4)
    assert (row["packet_delay"], row["packet_delay_p95"], row["satisfied"]) == (2.5, 3, 0)
    assert np.repeat(np.arange(16), samples["packet_delays"][0].astype(int)).tolist() == [2, 3]
    assert [samples[f"user_{name}"].item() for name in ("delivered", "lost", "unfinished", "delay")] == [2, 1, 1, 2.5]


@pytest.mark.parametrize(("packets", "satisfied"), [(100, 0), (101, 1)])
def test_a_satisfied_user_has_over_99_percent_in_time(table, packets, satisfied):
    traffic = table(*[(0, 10)] * (packets - 1), (2, 50_000))
    assert judged(traffic=traffic, deadline_slots=2, slots=6).results[0]["satisfied"] == satisfied


def test_the_head_packet_is_observed(table):
    traffic = table((0, 50_000), (0, 30_000))
    fields = FIXED_RATE | {"traffic": traffic, "deadline_slots": 6, "buffer_bits": 70_000, "reward": "packets"}
    env = make("Scheduling", "paper", **fields)
    env.reset(seed=0)
    steps = [env.step(np.ones(1)) for _ in range(5)]
    seen = [[gram.linear(step[0][name]).item() for name in ("head_bits", "head_slots", "priority")] for step in steps]
    np.testing.assert_allclose(seen, [[2.5, 6, 1], [1.5, 5, 1], [0.5, 4, 1], [0.5, 3, 0], [0, 0, 0]], atol=1e-5)
    assert [step[1] for step in steps] == [-1, 0, 0, 0, 0]  # the buffer cuts the second packet short as it arrives


@pytest.mark.parametrize("task", ["Scheduling", "Link"])
@pytest.mark.parametrize("rates", ["mcs", "nr"])
def test_the_data_share_gives_the_peak_rate_of_ts_38_306(task, rates):
    """Section 4.1.2, for one layer of 256-QAM on 106 resource blocks at 15 kHz, with an overhead of 0.14."""
    peak_mbps = 8 * 948 / 1024 * 106 * 12 * 14e3 * (1 - 0.14) / 1e6
    env = make(task, "paper", **FIXED_RATE | {"snr_db": 60}, rates=rates, data_share=0.766, slots=5)
    infos = play(env, baselines.make("greedy" if task == "Scheduling" else "textbook", env))
    assert infos["delivered"].mean() / 1e3 == pytest.approx(peak_mbps, rel=1e-3)
    assert infos["se"].mean() * 20 == pytest.approx(peak_mbps, rel=1e-3)


def test_the_data_share_acts_as_a_narrower_band():
    def row(**fields):
        env = make("Scheduling", "cell-xr", delay_spread_s=0, subcarriers=1, slots=40, **fields)
        result = sdenv.evaluate([baselines.make("edf", env)], episodes=3)
        return result.results[0]["mbps"], result.results[0]["packet_loss"], result.dpc * env.unwrapped.scenario.symbols

    assert row(data_share=0.5) == pytest.approx(row(bandwidth_hz=10e6), rel=1e-3)
