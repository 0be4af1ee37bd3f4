"""What plays ``reward="packets"``: the rule, the flat forms and the agents."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import make, make_vec, play

import sdenv
from sdenv import agents, baselines
from sdenv.baselines.packets import PacketAware
from sdenv.tasks.scheduling.packet_knobs import PacketKnobs

TASKS = ["Scheduling", "Link"]
SMALL = {"users": 4, "elements": 4, "subcarriers": 2, "slots": 14}


def judged(task, scenario, names, episodes, **fields):
    env = make(task, scenario, **fields)
    return sdenv.evaluate([baselines.make(name, env) for name in names], episodes=episodes, bound=False).results


@pytest.mark.parametrize(("task", "plain"), [("Scheduling", "edf"), ("Link", "age-aware")])
def test_packet_aware_loses_few_frames_where_rules_for_bits_lose_many(task, plain):
    rule, other = judged(task, "cell-xr", ["packet-aware", plain], 16, slots=80)
    assert rule["packet_loss"] < min(0.06, other["packet_loss"] / 2.5)


@pytest.mark.parametrize(
    ("fields", "rival"), [({}, "edf"), ({"deadline_slots": None, "buffer_bits": 300_000}, "max-weight")]
)
def test_packet_aware_keeps_up_with_rules_for_bits_on_small_packets(fields, rival):
    rule, other = judged("Scheduling", "cell-traffic", ["packet-aware", rival], 8, reward="packets", slots=60, **fields)
    assert 0.02 < rule["packet_loss"] < 1.1 * other["packet_loss"]


def test_priority_decides_who_loses_and_a_full_buffer_gets_what_is_left():
    classes = [
        {"name": "gold", "users": 12, "priority": 10},
        {"name": "plain", "users": 12},
        {"name": "bulk", "users": 2, "traffic": "full"},
    ]
    (row,) = judged("Scheduling", "cell-xr", ["packet-aware"], 8, users=26, classes=classes, slots=60)
    assert 3 * row["gold.packet_loss"] < row["plain.packet_loss"]
    assert row["bulk.mbps"] > 0
    assert "bulk.packet_loss" not in row
    assert row["gold.mbps"] + row["plain.mbps"] + row["bulk.mbps"] == pytest.approx(row["mbps"])


@pytest.mark.parametrize("task", TASKS)
def test_only_the_reward_for_packets_adds_observations(task):
    spaces = [make(task, "cell-xr", reward=reward).observation_space for reward in ("packets", "drops")]
    assert spaces[0].keys() - spaces[1].keys() == {"head_bits", "head_slots", "priority", "last_arrival"}
    assert spaces[1] == make(task, "cell", users=20).observation_space
    rule = baselines.make("packet-aware", make(task, "cell-xr"))
    assert rule.mismatches(rule.task_class, sdenv.Scenario.of("cell-xr", reward="drops")) == ["rewards_packets"]


def test_tuning_for_drops_keeps_the_observation_of_packets():
    env = make("Scheduling", "cell-xr", **SMALL | {"subcarriers": 1, "slots": 12})
    assert baselines.tune("packet-aware", env, fewest_drops=True).keys() <= PacketAware.grid.keys()


@pytest.mark.parametrize("form", ["Scheduling-v0", "Link-v0", "SchedulingFlat-v1", "LinkFlat-v1"])
def test_gymnasiums_checker_passes_with_classes_and_harq(form):
    env = gym.make(f"sdenv/{form}", scenario="cell-mixed", rates="nr", subcarriers=1, elements=4)
    check_env(env.unwrapped, skip_render_check=True)
    assert env.reset(seed=0)[1].keys() == env.step(env.action_space.sample())[4].keys()


@pytest.mark.parametrize("task", TASKS)
def test_the_flat_forms_return_is_the_lead_in_packets_over_their_reference(task):
    """Up to the last potential, which lies between 0 and the number of users for either lane."""

    def episode(action, shaping):
        env = gym.make_vec(f"sdenv/{task}Flat-v1", 4, scenario="cell-xr", slots=60, shaping=shaping)
        env.reset(seed=0)
        actions = np.zeros(env.action_space.shape)
        actions[:, -PacketKnobs.KNOBS :] = action
        return np.sum([env.step(actions)[1] for _ in range(60)], 0), env

    backwards = [1, 1, -1, -1, 1, -1, -1, 1, 1]
    (reference, _), (worse, _) = (episode(action, False) for action in (0, backwards))
    shaped, env = episode(backwards, True)
    last_potential = np.subtract(*env.core.form._form.shaping().potential({}).reshape(2, -1))
    np.testing.assert_allclose(shaped * PacketKnobs.REWARD_UNIT, worse - reference + last_potential, atol=1e-9)
    assert worse.sum() < reference.sum() < 0


@pytest.mark.parametrize("task", TASKS)
def test_the_picture_shows_every_frames_fate(task):
    env = make(task, "cell-xr", users=24, rates="nr", slots=50, render_mode="rgb_array")
    infos = play(env, baselines.make("packet-aware", env))
    fates = [life.fate for life in env.unwrapped.core.viewer.picture._lives.values()]
    counted = [infos["delivered_packets"].sum(), infos["lost_packets"].sum(), infos["queued_packets"][-1].sum()]
    assert [fates.count(fate) for fate in ("delivered", "lost", "waiting")] == counted
    assert min(counted) > 0
    assert np.all(env.render() == [0xD5, 0x5E, 0x00], -1).sum() > 200 * counted[1]  # the colour of lost frames


def test_a_packet_network_starts_at_the_rule_and_goes_on_in_the_other_task(tmp_path):
    agent = agents.train(tmp_path / "a", "cell-xr", network="packet", steps=1, **SMALL)
    further = agents.train(tmp_path / "b", task="link", start_from=tmp_path / "a", steps=1)
    assert (agent.task, further.task) == ("scheduling", "link")
    env = make_vec("Link", 4, "cell-xr", **SMALL)
    own, rule = (
        play(env, policy) for policy in (agents.load(tmp_path / "a", env), baselines.make("packet-aware", env))
    )
    assert own["delivered"].sum() == pytest.approx(rule["delivered"].sum(), rel=0.05)
    with pytest.raises(ValueError, match="is for the scheduling task, not for precoding"):
        agents.load(tmp_path / "a", make())


def test_the_equivariant_network_sees_the_head_packets(tmp_path):
    agent = agents.train(tmp_path, "cell-xr", algo="es", steps=1, **SMALL)
    observation, _ = make("Scheduling", "cell-xr", **SMALL).reset(seed=0)
    batch = {name: value[None] for name, value in observation.items()}
    assert not agent._output(batch).allclose(agent._output(batch | {"head_bits": batch["head_bits"] + 0.3}))


@pytest.mark.parametrize("task", TASKS)
def test_the_shipped_agent_plays_both_tasks(task):
    env = make(task, "cell-xr", slots=80)
    (row,) = sdenv.evaluate([agents.load("pretrained", env)], episodes=16, bound=False).results
    assert row["packet_loss"] < 0.05
