"""What users rely on from release to release: names, dynamics and stored files."""

import inspect
import json
import shutil
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stable_baselines3 import PPO, SAC
from support import DATA, TASKS, make, public_methods
from typer.main import get_command

import sdenv
from sdenv import agents, baselines, differentiable
from sdenv.agents.runs import Run
from sdenv.config.presets import PRESETS
from sdenv.evaluation.results import flatten
from sdenv.scripts.main import app
from sdenv.scripts.sweep.points import read_result
from sdenv.scripts.sweep.released import released_rule
from sdenv.scripts.sweep.runner import run_sweep
from sdenv.scripts.sweep.study import read_manifest

STORED = DATA / "stored" / "v1"
THIRD_PARTY = STORED / "third-party"
TRAJECTORIES = [(task, None) for task in TASKS] + [("Precoding", "compact-hardware"), ("Scheduling", "cell-traffic")]
RELEASE_0_2 = DATA / "stored" / "release-0.2"  # still version 1 of each format, with the fields and keys that it added
LATER_TRAJECTORIES = [
    *[("Link", preset) for preset in ("link", "link-traffic")],
    ("Calibration", "calibration"),
    ("Scheduling", "link"),
    *[("Precoding", preset) for preset in ("planar", "measured")],
]
# Figures that a correction or a better rule has moved since their files were stored, and newer ones
CORRECTED = json.loads((DATA / "stored" / "corrected.json").read_text())
PACKETS = DATA / "stored" / "packets"
NETWORK = DATA / "stored" / "network"
RELEASE_0_3 = DATA / "stored" / "release-0.3"
RELEASE_0_4 = DATA / "stored" / "release-0.4"
FLAT_EPISODES = [
    ("PrecodingFlat", "compact"),
    *[("SchedulingFlat", preset) for preset in ("cell-fair", "cell-traffic")],
    *[("LinkFlat", preset) for preset in ("link", "link-traffic")],
    ("CalibrationFlat", "calibration"),
]


def as_pinned(scenario):
    """The trajectories were stored while the whole slot carried data, also with rates="nr"."""
    if isinstance(scenario, Path):
        return scenario
    return {"data_share": 1} | (scenario if isinstance(scenario, dict) else {"preset": scenario})


def public_surface():
    """Each public callable with its parameters, each command with its flags, and every name that a user can type."""
    surface = {"presets": list(PRESETS), "policies": baselines.names(), "fields": list(sdenv.Scenario.model_fields)}
    surface["ids"] = [name for name in gym.registry if name.startswith("sdenv/")]
    for module in (sdenv, baselines, agents, differentiable):
        for name in module.__all__:
            item = getattr(module, name)
            surface[f"{module.__name__}.{name}"] = [p for p in inspect.signature(item).parameters if p[0] != "_"]
            for method, function in public_methods(item).items():
                surface[f"{module.__name__}.{name}.{method}"] = list(inspect.signature(function).parameters)
    for name, command in get_command(app).commands.items():
        surface[f"sdenv {name}"] = [flag for parameter in command.params for flag in parameter.opts]
    return surface


def trajectory(task, scenario):
    """Rewards and a weighted sum of each observation, over two episodes."""
    env, numbers = make(task, scenario, slots=12), []
    for seed in (11, None):
        env.reset(seed=seed)
        for slot in range(12):
            observation, reward, *_ = env.step(np.sin(slot + 1.7 * np.arange(env.action_space.shape[0])))
            numbers.append([reward, *(np.cos(np.arange(x.size)) @ x for _, x in sorted(observation.items()))])
    return np.array(numbers)[::4]


def agent_rewards(folder, **changes):
    stored = json.loads((folder / "run.json").read_text())
    env = make(stored["settings"]["task"].capitalize(), stored["scenario"] | changes)
    return sdenv.evaluate([agents.load(folder, env)], episodes=3, bound=False).per_episode[str(folder)]["reward"]


@pytest.fixture(scope="module")
def pinned():
    return json.loads((STORED / "pinned.json").read_text())


def test_the_public_names_change_only_on_purpose():
    assert public_surface() == json.loads((DATA / "surface.json").read_text()), "list the change there"


@pytest.mark.parametrize(("task", "scenario"), TRAJECTORIES)
def test_seeded_trajectories_are_unchanged(pinned, task, scenario):
    np.testing.assert_allclose(
        trajectory(task, scenario), pinned["trajectories"][f"{task} {scenario}"], rtol=1e-5, atol=1e-5
    )


def flat_episode(form, scenario):
    env, numbers, truncated = gym.make(f"sdenv/{form}-v1", scenario=as_pinned(scenario), slots=3), [], False
    env.reset(seed=11)
    while not truncated:
        action = np.sin(len(numbers) + 1.7 * np.arange(env.action_space.shape[0]))
        observation, reward, _, truncated, _ = env.step(action)
        numbers.append([reward, np.cos(np.arange(observation.size)) @ observation])
    return np.array(numbers)


@pytest.mark.parametrize(("form", "scenario"), FLAT_EPISODES)
def test_the_episodes_of_the_flat_forms_version_1_are_unchanged(form, scenario):
    expected = json.loads((DATA / "stored" / "flat-forms-v1.json").read_text())[f"{form} {scenario}"]
    atol = 0.02 if form == "CalibrationFlat" else 1e-4  # its fit works in single precision
    np.testing.assert_allclose(flat_episode(form, scenario), expected, rtol=1e-4, atol=atol)


@pytest.mark.parametrize(("task", "scenario"), LATER_TRAJECTORIES)
def test_the_trajectories_of_release_0_2_are_unchanged(task, scenario):
    expected = json.loads((RELEASE_0_2 / "pinned.json").read_text())["trajectories"][f"{task} {scenario}"]
    np.testing.assert_allclose(trajectory(task, as_pinned(scenario)), expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("task", ["link", "calibration"])
def test_the_files_of_release_0_2_open_and_repeat(task, tmp_path):
    pinned = json.loads((RELEASE_0_2 / "pinned.json").read_text())[task] | CORRECTED["release-0.2"].get(task, {})
    assert pinned["scenario"].items() <= sdenv.Scenario.of(RELEASE_0_2 / f"{task}.toml").to_dict().items()
    np.testing.assert_allclose(agent_rewards(RELEASE_0_2 / f"{task}-agent"), pinned["agent"], rtol=1e-3)
    stored = json.loads((RELEASE_0_2 / f"{task}-evaluation.json").read_text())
    env = make(task.capitalize(), stored["scenario"])
    fresh = sdenv.evaluate([released_rule(row["policy"], env) for row in stored["results"]], episodes=3, bound=False)
    for old, new in zip(stored["results"], fresh.results, strict=True):
        assert old.keys() <= new.keys()
        assert new["mbps"] == pytest.approx(pinned.get("mbps", {}).get(old["policy"], old["mbps"]), rel=1e-3)
    assert run_sweep(RELEASE_0_2 / f"{task}-manifest.json", tmp_path, 1, None, None, lambda *_: None) == []
    assert read_result(tmp_path, 0)["results"][0]["se"] == pytest.approx(pinned["sweep"], rel=1e-3)


@pytest.mark.parametrize("task", ["link", "calibration"])
def test_the_agents_of_release_0_2_keep_their_own_rules(task):
    """These rewards are that release's, on scenarios that no correction touches, but where the rules have changed."""
    pinned = CORRECTED["first rules"][task]
    rewards = agent_rewards(RELEASE_0_2 / f"{task}-agent", **pinned["changes"])
    np.testing.assert_allclose(rewards, pinned["rewards"], rtol=1e-3)


@pytest.mark.parametrize("task", ["link", "calibration"])
def test_agents_in_version_2_of_the_format_act_as_they_did(task):
    rewards = agent_rewards(DATA / "stored" / "v2" / f"{task}-agent")
    np.testing.assert_allclose(rewards, CORRECTED["v2"][task], rtol=1e-3)


def test_the_call_that_stored_a_run_keeps_its_rule(tmp_path):
    folder = shutil.copytree(RELEASE_0_2 / "link-agent", tmp_path / "run")
    stored = json.loads((folder / "run.json").read_text())
    agents.train(folder, stored["scenario"], **stored["settings"])
    agents.train(tmp_path / "further", start_from=folder, steps=1)
    assert [Run.read(tmp_path / name).settings.rule["alpha_share"] for name in ("run", "further")] == [0.65, 0.65]
    assert "--rule alpha_share=0.65" in json.loads((tmp_path / "further" / "run.json").read_text())["command"]


def test_version_3_of_run_folders_and_version_2_of_scenarios_and_manifests_open_and_repeat(tmp_path):
    folder = DATA / "stored" / "v3"
    pinned = json.loads((folder / "pinned.json").read_text())
    np.testing.assert_allclose(agent_rewards(folder / "link-agent"), pinned["agent"], rtol=1e-3)
    assert sdenv.Scenario.of(folder / "scenario.toml") == Run.read(folder / "link-agent").scenario
    assert run_sweep(folder / "sweep" / "manifest.json", tmp_path, 1, None, None, lambda *_: None) == []
    stored, fresh = (read_result(one, 1)["results"][0]["se"] for one in (folder / "sweep", tmp_path))
    assert fresh == pytest.approx(stored, rel=1e-3)


def test_the_trajectory_with_tones_is_unchanged():
    played = trajectory("Link", as_pinned({"preset": "link", "tones": 4}))
    np.testing.assert_allclose(played, CORRECTED["trajectory with tones"], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("preset", ["cell-xr", "cell-mixed"])
@pytest.mark.parametrize("task", ["Scheduling", "Link"])
def test_the_trajectories_of_packets_are_unchanged(task, preset):
    pinned = json.loads((PACKETS / "pinned.json").read_text())
    scenario = as_pinned({"preset": preset, "rates": "nr" if task == "Link" else "shannon"})
    np.testing.assert_allclose(trajectory(task, scenario), pinned[f"{task} {preset}"], rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(
        packet_flat_episode(task, scenario), pinned[f"{task}Flat {preset}"], rtol=1e-4, atol=1e-4
    )


def packet_flat_episode(task, scenario):
    env, numbers = gym.make(f"sdenv/{task}Flat-v1", scenario=scenario), []
    env.reset(seed=11)
    for slot in range(14):
        observation, reward, *_ = env.step(np.sin(slot + 1.7 * np.arange(env.action_space.shape[0])))
        numbers.append([reward, np.cos(np.arange(observation.size)) @ observation])
    return np.array(numbers)


def packet_agent_rates(task):
    """Each user's, since a few slots' losses would hide a change of the rule that the agent corrects."""
    env = make(task, PACKETS / "classes.toml")
    return sdenv.evaluate({"it": agents.load(PACKETS / "agent", env)}, episodes=2, bound=False).per_episode["it"][
        "rate"
    ]


@pytest.mark.parametrize("task", ["Scheduling", "Link"])
def test_a_stored_packet_agent_acts_as_it_did_on_stored_classes(task):
    pinned = json.loads((PACKETS / "pinned.json").read_text())
    np.testing.assert_allclose(packet_agent_rates(task), pinned[f"{task} agent"], rtol=1e-3)


def network_numbers(scenario):
    env = make("Network", scenario, slots=3)
    agent = sdenv.evaluate({"it": agents.load(NETWORK / "agent", env)}, episodes=1, bound=False).per_episode["it"]
    return {
        "task": trajectory("Network", scenario),
        "flat": flat_episode("NetworkFlat", scenario),
        "agent": agent["rate"],
    }


@pytest.mark.parametrize("name", ["road", "city-traffic", "sites.toml"])
def test_a_networks_trajectories_and_its_stored_agents_rates_are_unchanged(name):
    pinned = json.loads((NETWORK / "pinned.json").read_text())[name] if name in PRESETS else CORRECTED["indoor walls"]
    for key, numbers in network_numbers(as_pinned(name if name in PRESETS else NETWORK / name)).items():
        np.testing.assert_allclose(numbers, pinned[key], rtol=1e-3, atol=1e-3, err_msg=key)


@pytest.fixture(scope="module")
def pinned_0_3():
    return json.loads((RELEASE_0_3 / "pinned.json").read_text())


def test_the_turned_array_of_release_0_3_is_unchanged(pinned_0_3):
    np.testing.assert_allclose(trajectory("Precoding", RELEASE_0_3 / "turned.toml"), pinned_0_3["turned"], 1e-4, 1e-4)


@pytest.mark.parametrize("name", ["packets", "network"])
def test_the_evaluations_of_release_0_3_repeat_from_their_own_settings(name):
    stored = json.loads((RELEASE_0_3 / f"{name}-evaluation.json").read_text())
    env = make(stored["task"].capitalize(), stored["scenario"])
    policies = [released_rule(row["policy"], env) for row in stored["results"]]
    fresh = sdenv.evaluate(policies, bound=False, **{key: stored[key] for key in ("episodes", "seed", "warm_up")})
    for old, new in zip(stored["results"], fresh.results, strict=True):
        assert old.keys() <= new.keys()
        figures = {key: value for key, value in old.items() if isinstance(value, float) and key != "ms_per_decision"}
        for key in [key for key in figures if key.endswith("satisfied")]:  # from a few packets a user, so null now
            assert key in new["why_null"]
            del figures[key]
        assert {key: new[key] for key in figures} == pytest.approx(figures, rel=1e-3, abs=1e-6)


def test_an_old_manifest_still_plays_the_nearest_shipped_agent_off_its_scenarios(tmp_path):
    manifest = json.loads((STORED / "sweep" / "manifest.json").read_text("utf-8"))
    assert manifest["points"][0]["scenario"]["snr_db"] == 0  # below all that it was measured on
    (tmp_path / "manifest.json").write_text(json.dumps(manifest | {"policies": ["pretrained"]}), "utf-8")
    with warnings.catch_warnings(action="always"):
        assert run_sweep(tmp_path / "manifest.json", tmp_path / "again", 1, None, None, lambda *_: None) == []
    assert "was not trained on" in " ".join(read_result(tmp_path / "again", 0)["warnings"])


@pytest.mark.parametrize(("name", "again"), [("network", False), ("network", True), ("seeds", False)])
def test_the_sweeps_of_release_0_3_are_recognised_and_repeat(name, again, tmp_path):
    folder = shutil.copytree(RELEASE_0_3 / f"{name}-sweep", tmp_path / "sweep")
    before = np.genfromtxt(folder / "summary.csv", delimiter=",", names=True)
    assert run_sweep(RELEASE_0_3 / f"{name}-study.toml", folder, 1, None, None, lambda *_: None) == []
    if again:
        assert run_sweep(folder / "manifest.json", tmp_path / "again", 1, None, None, lambda *_: None) == []
        folder = tmp_path / "again"
    after = np.genfromtxt(folder / "summary.csv", delimiter=",", names=True)
    for column in ("se", "se_ci_low", "training_seeds"):
        np.testing.assert_allclose(after[column], before[column], rtol=1e-3)


@pytest.mark.parametrize("is_marked", [True, False], ids=["0.3", "0.2"])
@pytest.mark.parametrize("reward", ["proportional-fair", "function"])
def test_a_model_of_a_flat_forms_version_0_plays_on_version_1_as_it_did(reward, is_marked):
    pinned = json.loads((RELEASE_0_3 / "flat-v0.json").read_text())
    model = PPO.load(RELEASE_0_3 / "flat-v0-ppo.zip")
    if not is_marked:
        del model.action_space.sdenv_flat_form
    given = (lambda info: info["rate"].min(-1)) if reward == "function" else reward
    played = sdenv.evaluate({"it": model}, pinned["scenario"], task="link", episodes=3, bound=False, reward=given)
    np.testing.assert_allclose(played.per_episode["it"]["se"], pinned[reward], rtol=1e-4)


def test_a_flat_model_of_release_0_3_keeps_its_form_and_its_score(pinned_0_3):
    model = PPO.load(RELEASE_0_3 / "link-flat-ppo.zip")
    row = sdenv.evaluate({"it": model}, as_pinned("link"), task="link", slots=6, episodes=2, bound=False)["it"]
    assert row["reward"] == pytest.approx(pinned_0_3["link-flat-ppo"], rel=1e-3)


@pytest.mark.parametrize(("name", "build"), [("link-flat-spec", gym.make), ("sites-spec", gym.make_vec)])
def test_the_specs_of_release_0_3_make_the_same_environments(pinned_0_3, name, build):
    env = build(gym.envs.registration.EnvSpec.from_json((RELEASE_0_3 / f"{name}.json").read_text()))
    np.testing.assert_allclose(env.reset(seed=5)[0], pinned_0_3[name], atol=1e-4)


@pytest.mark.parametrize("name", ["release-0.3/cell-fair-agent", "release-0.3/road-agent", "v3/per-user-agent"])
def test_later_stored_agents_act_as_they_did(name):
    """The first two were shipped until the per-user agents took their places."""
    expected = json.loads((DATA / "stored" / "later-agents.json").read_text())[name]
    np.testing.assert_allclose(
        agent_rewards(DATA / "stored" / name, slots=14, users=40 if "per-user" in name else 8), expected, rtol=1e-3
    )


def numbers_of_release_0_4():
    spec = gym.envs.registration.EnvSpec.from_json((RELEASE_0_4 / "per-user-spec.json").read_text())
    observation, _ = gym.make(spec).reset(seed=5)
    return {
        "spec": observation["users"],
        "model": PPO.load(RELEASE_0_4 / "per-user-ppo.zip").predict(observation, deterministic=True)[0],
        "sectors": trajectory("Network", RELEASE_0_4 / "sectors.toml"),
        "munich-sites": trajectory("Network", "munich-sites"),
    }


def test_the_spec_model_and_networks_of_release_0_4_are_unchanged():
    pinned = json.loads((RELEASE_0_4 / "pinned.json").read_text())
    for key, numbers in numbers_of_release_0_4().items():
        np.testing.assert_allclose(numbers, pinned[key], rtol=1e-4, atol=1e-4, err_msg=key)


def test_the_benchmark_result_of_release_0_4_repeats():
    stored = json.loads((RELEASE_0_4 / "benchmark.json").read_text())
    fresh = json.loads(sdenv.benchmark("precoding", "rinsp").to_json())
    assert stored.keys() <= fresh.keys()
    assert stored["results"][0].keys() <= fresh["results"][0].keys()
    for key in ("scores", "shifted_scores"):
        np.testing.assert_allclose(fresh[key], stored[key], rtol=1e-6)


@pytest.mark.parametrize("again", [False, True])
def test_the_study_of_release_0_4_is_recognised_and_repeats(again, tmp_path):
    folder = tmp_path / "sweep" if again else shutil.copytree(RELEASE_0_4 / "sweep", tmp_path / "sweep")
    file = RELEASE_0_4 / ("sweep/manifest.json" if again else "study.toml")
    assert run_sweep(file, folder, 1, None, None, lambda *_: None) == []
    assert (folder / "results.md").read_text("utf-8") == (RELEASE_0_4 / "sweep" / "results.md").read_text("utf-8")


def test_a_stored_scenario_opens(pinned):
    assert pinned["scenario"].items() <= sdenv.Scenario.of(STORED / "scenario.toml").to_dict().items()


@pytest.mark.parametrize("name", ["ppo-guided", "sac-mlp", "gradient-beamforming", "es"])
def test_stored_agents_act_as_they_did(pinned, name):
    np.testing.assert_allclose(agent_rewards(STORED / name), pinned["agents"][name], rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "load"), [("ppo.zip", PPO.load), ("sac.zip", SAC.load), ("policy.pt", agents.EquivariantPolicy.load)]
)
def test_stored_sb3_models_act_as_they_did(name, load):
    observation, _ = make(users=3, elements=6, subcarriers=2).reset(seed=5)
    action, _ = load(THIRD_PARTY / name).predict(observation, deterministic=True)
    np.testing.assert_allclose(action, json.loads((THIRD_PARTY / "pinned.json").read_text())[name], atol=1e-5)


@pytest.mark.parametrize(("name", "build"), [("single-spec.json", gym.make), ("vector-spec.json", gym.make_vec)])
def test_stored_specs_make_the_same_environments(name, build):
    observation, _ = build(gym.envs.registration.EnvSpec.from_json((THIRD_PARTY / name).read_text())).reset(seed=5)
    np.testing.assert_allclose(observation["gain"], json.loads((THIRD_PARTY / "pinned.json").read_text())[name], 1e-5)


def test_a_stored_unfinished_run_goes_on_only_under_its_own_version(tmp_path):
    folder = shutil.copytree(STORED / "unfinished", tmp_path / "run")
    before, stored = (folder / "curve.csv").read_text(), json.loads((folder / "run.json").read_text())
    with pytest.raises(ValueError, match="a change in sdenv's version"):
        agents.train(folder, stored["scenario"], **stored["settings"])
    (folder / "run.json").write_text(json.dumps(stored | {"versions": {"sdenv": sdenv.__version__}}))
    agents.train(folder, stored["scenario"], **stored["settings"])
    assert (folder / "curve.csv").read_text().startswith(before)
    assert (stored["finished"], json.loads((folder / "run.json").read_text())["finished"]) == (False, True)


def test_a_stored_sweep_is_recognised_and_repeats(tmp_path):
    folder = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    old = np.genfromtxt(folder / "results.csv", delimiter=",", names=True)["se"]
    for file, out in (STORED / "study.toml", folder), (folder / "manifest.json", tmp_path / "again"):
        assert run_sweep(file, out, 1, None, None, lambda *_: None) == []
        np.testing.assert_allclose(np.genfromtxt(out / "results.csv", delimiter=",", names=True)["se"], old, rtol=1e-6)


def test_a_stored_evaluation_repeats_from_its_own_settings():
    stored = json.loads((STORED / "evaluation.json").read_text())
    env = make(stored["task"].capitalize(), stored["scenario"])
    policies = [baselines.make(row["policy"], env) for row in stored["results"]]
    fresh = json.loads(sdenv.evaluate(policies, episodes=stored["episodes"], seed=stored["seed"]).to_json())
    assert stored.keys() <= fresh.keys()
    for old, new in zip(stored["results"], fresh["results"], strict=True):
        assert old.keys() <= new.keys()
        assert new["se"] == pytest.approx(old["se"], rel=1e-6)


_JUNK = st.sampled_from([None, True, -1, 0, 1.5, 10**30, "", "x", "a/b.csv", [], [[]], ["x"], {}, {"x": None}])


@pytest.mark.parametrize("name", ["ppo-guided/run.json", "sweep/manifest.json", "sweep/points/00000.json"])
@given(route=st.lists(st.integers(0, 60), min_size=1, max_size=5), junk=_JUNK, remove=st.booleans())
def test_damaged_stored_files_open_or_are_refused(tmp_path_factory, name, route, junk, remove):
    top, _, inner = name.partition("/")
    folder = shutil.copytree(STORED / top, tmp_path_factory.mktemp("damaged") / top)
    value = content = json.loads((folder / inner).read_text())
    for step in route:
        if isinstance(value, dict | list) and value:
            holder, key = value, list(value)[step % len(value)] if isinstance(value, dict) else step % len(value)
            value = holder[key]
    holder.pop(key) if remove else holder.__setitem__(key, junk)
    (folder / inner).write_text(json.dumps(content))
    try:
        if top == "sweep":
            manifest, stored = read_manifest(folder / "manifest.json"), read_result(folder, 0)
            assert all(row["policy"] for row in stored["results"])
            assert [flatten(row) for row in stored["results"]]
            assert all(manifest.of_point(point).points for point in manifest.points)
        else:
            env = make(users=3)
            assert agents.load(folder, env).predict(env.reset(seed=0)[0])[0] in env.action_space
    except ValueError as error:
        assert str(folder) in str(error)
