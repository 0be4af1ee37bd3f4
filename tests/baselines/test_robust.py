"""Baselines and agents for imperfect CSI and hardware: what they expect against what the simulator does."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from support import downlink, drawn_fields, episode, first_step, make, make_vec, scenarios

import sdenv
from sdenv import agents, baselines
from sdenv.agents.networks.unrolled import Unrolled, UnrolledAgent
from sdenv.agents.settings import Training
from sdenv.backends import COMPILED, READABLE
from sdenv.baselines.beliefs import Beliefs
from sdenv.evaluation.run import validate
from sdenv.phy import hardware, prediction, robust


def believed(env, seed=0):
    beliefs = Beliefs(downlink(env), 0.0, True)
    return beliefs, beliefs.from_one(beliefs.channel(env.reset(seed=seed)[0]))


@given(st.integers(1, 11), st.integers(1, 9), st.sampled_from([0, 3]), st.integers(0, 100))
def test_robust_kernels(users, elements, phase_error_deg, seed):
    env = make_vec("Beamforming", 2, users=users, elements=elements, csi_delay=1, phase_error_deg=phase_error_deg)
    _, belief = believed(env, seed)
    weights = np.random.default_rng(seed).uniform(-1, 2, (2, 2, 5, users)).clip(0)
    weights[1] *= weights[0]
    beams = READABLE.protected(belief, *weights)
    np.testing.assert_allclose(COMPILED.protected(belief, *weights), beams, atol=1e-9 * np.abs(beams).max())
    np.testing.assert_allclose(COMPILED.spill(belief, beams), READABLE.spill(belief, beams), rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize(
    ("fields", "tolerance_db"),
    [
        ({"amplitude_error_db": 0.5, "phase_error_deg": 3, "coupling": "induced-emf"}, 0.3),
        ({"phase_error_deg": 3, "coupling": "induced-emf", "charge_reflection": True}, 0.3),
        ({"coupling_error": 0.03, "coupling": "induced-emf"}, 0.3),
        ({"weight_bits": 6}, 1.5),  # the drives' peaks are only guessed
        ({"csi_delay": 2, "correlation": 0.99, "subcarriers": 16, "delay_spread_s": 1e-6}, 0.5),
        ({"csi": "fca", "coupling": "induced-emf", "subcarriers": 16, "delay_spread_s": 1e-6}, 1),
    ],
)
def test_the_expected_error_is_what_users_receive(fields, tolerance_db, monkeypatch):
    """Each error alone, for beams that are matched to the users and so do not depend on what is expected."""
    env = make_vec("Beamforming", 600, users=2, elements=8, shadowing_db=0, **fields)
    _, belief = believed(env)
    now, link = episode(env), downlink(env)
    beams = belief.mean.conj() / np.linalg.norm(belief.mean, axis=-1, keepdims=True)
    sent = beams @ link.modes.rotation
    monkeypatch.setattr(hardware, "to_budget", lambda beams, *_: beams)  # which would hide the errors' common part
    sent = sent if now.transmitter is None else now.transmitter(sent, link.budget)
    miss = now.process.channel @ sent.mT / np.sqrt(link.noise) - belief.mean @ beams.mT
    expected = robust.spill(belief, beams)
    assert abs(10 * np.log10(np.mean(np.abs(miss[..., 0, 1]) ** 2) / expected[..., 0, 1].mean())) < tolerance_db


def test_under_charged_reflection_a_beam_costs_its_incident_power():
    env = make_vec("Beamforming", 1, coupling="induced-emf", charge_reflection=True)
    beliefs, belief = believed(env)
    action = beliefs.optimised(belief, [0], 2).sent
    drives = env.port_drives(action.astype(np.complex64, order="C").view(np.float32).reshape(1, -1))
    incident = np.sum(np.abs(drives) ** 2, (-1, -2)) * np.sum(np.abs(action) ** 2, (-1, -2)) / 8
    np.testing.assert_allclose(incident, 8, rtol=1e-4)


def test_without_errors_it_is_wmmse():
    env = make_vec("Beamforming", 20)
    np.testing.assert_allclose(first_step(env, "wmmse-robust")["se"], first_step(env, "wmmse-greedy")["se"], atol=0.01)


@pytest.mark.parametrize(
    ("scenario", "rival", "lead"),
    [("compact-aged", {"noise_db": 4}, 1.3), ("compact-hardware", {"noise_db": 2, "loading": 0.55}, 0)],
)
def test_it_beats_tuned_wmmse(scenario, rival, lead):
    env = make("Beamforming", scenario, slots=1)
    policies = [baselines.WMMSEGreedy(env, **rival), baselines.WMMSERobust(env)]
    assert sdenv.evaluate(policies, episodes=150, bound=False).results[1]["se_diff_ci"][0] > lead


@given(scenarios, st.sampled_from(["wmmse-robust", "wmmse-predict"]))
@drawn_fields
def test_every_scenario_gets_a_valid_action(fields, name):
    env = make("Beamforming", **fields)
    policy, (observation, _), state = baselines.make(name, env, iterations=2), env.reset(seed=0), None
    for slot in range(4):
        action, state = policy.predict(observation, state, slot == 0)
        assert action in env.action_space
        observation = env.step(action)[0]


def test_turning_paths_are_predicted_exactly():
    rng = np.random.default_rng(0)
    series = np.exp(1j * np.outer(np.arange(13), rng.uniform(-2, 2, 3))) @ rng.standard_normal((3, 7))
    mean, misses, count = prediction.predict(np.r_[np.zeros((4, 7)), series[:10]], 3, 1.0, 0.0, 1.0)
    np.testing.assert_allclose(mean, series[12], atol=1e-6)
    assert (count, np.abs(misses).max() < 1e-5) == (7, True)


def test_the_predictor_keeps_its_digits_on_a_nearly_singular_history():
    rng = np.random.default_rng(1)
    turns = np.arange(13)[:, None] * rng.uniform(-2, 2, (200, 1, 3))
    series = np.exp(1j * turns) @ rng.standard_normal((200, 3, 7))
    mean = prediction.predict(series[:, :10], 3, 1.0, 0.0, 1.0)[0]
    assert np.median(np.abs(mean - series[:, 12]).max(-1)) < 5e-8  # an explicit inverse gives 1e-6


def test_prediction_pays_where_users_move():
    env = make("Beamforming", "compact-doppler", slots=20, subcarriers=2)
    policies = [baselines.WMMSERobust(env, iterations=2), baselines.WMMSEPredict(env, iterations=2)]
    assert sdenv.evaluate(policies, episodes=4, bound=False).results[1]["se_diff"] > 3


def test_memory_is_per_lane_and_its_loss_is_refused():
    env = make_vec("Beamforming", 2, "compact-doppler", users=3)
    policy, (observation, _), state = baselines.WMMSEPredict(env), env.reset(seed=0), None
    for _ in range(5):
        action, state = policy.predict(observation, state)
        observation = env.step(action)[0]
    kept, fresh = policy.predict(observation, state)[0], policy.predict(observation)[0]
    np.testing.assert_allclose(policy.predict(observation, state, [False, True])[0], [kept[0], fresh[1]], atol=1e-6)
    assert np.abs(kept - fresh).max() > 0.01
    with pytest.raises(ValueError, match="has memory"):
        [policy.predict(observation) for _ in range(2)]
    with pytest.raises(ValueError, match="state must be"):
        policy.predict(observation, state[:1])


def test_a_policy_with_memory_is_validated_on_whole_episodes():
    class Counting:
        has_memory, longest = True, 0

        def predict(self, observation, state):
            self.longest = max(self.longest, slots := (state or 0) + 1)
            return np.zeros((len(observation["gain"]), 85)), slots

    validate(policy := Counting(), "precoding", sdenv.Scenario(slots=9))
    assert policy.longest == 9


def test_the_unrolled_network_follows_the_users_order_and_phases():
    torch.manual_seed(0)
    env, design = make_vec("Beamforming", 2, "compact-hardware"), Training(task="beamforming", network="unrolled")
    agent, (observation, _) = UnrolledAgent(env, Unrolled(design), design), env.reset(seed=0)
    for step in agent.network.steps:
        step.head.weight.data *= 100

    def beams(seen):
        return agent.decide(seen, None)[0].detach().numpy().view(complex).reshape(2, 5, 8, 20)

    order, turn = np.random.default_rng(0).permutation(8), np.exp(1j * np.arange(8))[:, None]
    channel = (observation["channel"].view(np.complex64).reshape(2, 5, 8, 20) * turn)[:, :, order]
    moved = {"gain": observation["gain"].reshape(2, 5, 8)[..., order], "channel": channel.copy().view(float)}
    np.testing.assert_allclose(beams(moved), (beams(observation) / turn)[:, :, order], atol=1e-4)
    with torch.no_grad():
        through_kernels = beams(observation)
    np.testing.assert_allclose(through_kernels, beams(observation), atol=1e-5)


def test_the_unrolled_network_trains_with_memory_and_fits_other_sizes(tmp_path):
    small = {"users": 2, "elements": 4, "slots": 4}
    agents.train(tmp_path, "compact-aged", task="beamforming", algo="gradient", network="unrolled", steps=300, **small)
    env = make("Beamforming", "compact-aged", slots=3)
    agent, rival = agents.load(tmp_path, env), baselines.WMMSEPredict(env)
    assert agent.has_memory
    assert abs(sdenv.evaluate([rival, agent], episodes=3, bound=False).results[1]["se_diff"]) < 0.2
    with pytest.raises(ValueError, match="use gradient"):
        agents.train(tmp_path / "ppo", task="beamforming", network="unrolled", algo="ppo")
