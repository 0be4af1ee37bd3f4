"""Channels that are given as matrices."""

import copy
import re
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from channel_files import AXES, H, write_matrices
from support import DATA, SHIPPED, TASKS, element_channels, episode, first_step, make, make_vec

import sdenv
from sdenv import baselines
from sdenv.files.archives import read_arrays
from sdenv.files.touchstone import read_touchstone
from sdenv.scripts.sweep.runner import run_sweep


def replayed(env, slots, seed=0):
    """The first lane's channels (slots, U, K, M)."""
    env.reset(seed=seed)
    seen = []
    for _ in range(slots):
        seen.append(element_channels(env)[0].swapaxes(0, 1))
        env.step(np.zeros(env.action_space.shape))
    return np.array(seen)


@pytest.mark.parametrize("form", ["npy", "npz", "mat", "mat7.3", "h5"])
@pytest.mark.parametrize("order", [(0, 1, 2, 3, 4), (4, 2, 0, 3, 1)])
def test_every_form_is_replayed_slot_by_slot(form, order, tmp_path):
    axes = [AXES.split(",")[axis] for axis in order]
    env = make(channel=write_matrices(tmp_path, form, H.transpose(order)), channel_axes=axes, users=3, normalise="none")
    scenario = env.unwrapped.scenario
    assert (scenario.elements, scenario.subcarriers, scenario.slots) == (4, 5, 6)
    seen = replayed(copy.deepcopy(env), 6)
    assert sum(np.allclose(seen, one[:, :, ::2]) for one in H) == 1


def test_a_user_receives_the_sum_of_h_times_the_drive(tmp_path):
    ports = DATA / "shapes" / "panel.s4p"
    scattering = read_touchstone(ports, 4)[1][2]
    for fields in ({}, {"touchstone": ports}, {"touchstone": ports, "matching": "none"}):
        source = write_matrices(tmp_path, "npy", H[0, 0, :, 0])
        env = make(channel=source, channel_axes="user,port", normalise="none", users=3, **fields)
        env.reset(seed=0)
        drives, sinr = env.unwrapped.port_drives(np.zeros(7))[0], env.step(np.zeros(7))[4]["sinr"][0]
        got = np.abs(H[0, 0, :, 0] @ drives.T) ** 2
        np.testing.assert_allclose(sinr, np.diag(got) / (got.sum(1) - np.diag(got) + 0.03), rtol=1e-6)
        reflected = np.sum(np.abs(drives @ scattering.T) ** 2) if len(fields) == 1 else 0
        assert np.sum(np.abs(drives) ** 2) - reflected == pytest.approx(3, rel=1e-3)


def test_without_s_the_superdirective_precoders_are_the_plain_ones():
    env = make(channel="rayleigh")
    se = {name: first_step(env, name)["se"] for name in ("mrt", "sp", "zf", "insp", "rinsp")}
    assert (se["sp"], se["insp"], se["rinsp"]) == pytest.approx((se["mrt"], se["zf"], se["zf"]))


def test_munich_as_matrices_gives_the_rates_of_its_paths(tmp_path):
    rows = np.genfromtxt(SHIPPED / "munich.csv", delimiter=",", names=True)
    cosine = np.sin(np.radians(rows["zenith_deg"])) * np.cos(np.radians(rows["azimuth_deg"]))
    by_path = (rows["gain_re"] + 1j * rows["gain_im"])[:, None] * np.exp(1j * np.pi * np.outer(cosine, np.arange(20)))
    np.save(tmp_path / "h.npy", [by_path[rows["user"] == user].sum(0) for user in np.unique(rows["user"])])
    fields = {"subcarriers": 1, "normalise": "none", "snr_db": 110}
    paths = make_vec(lanes=20, channel="munich", spacing=0.5, loss=0, **fields)
    matrices = make_vec(lanes=20, channel=tmp_path / "h.npy", channel_axes="user,port", **fields)
    for name in ("mrt", "rzf", "greedy"):
        rates = (np.sort(first_step(env, name, seed=3)["rate"]) for env in (paths, matrices))
        np.testing.assert_allclose(*rates, atol=1e-5)


@pytest.mark.parametrize(("ports", "mmse", "optimum"), [(4, 8.36, 9.8), (16, 31.09, 35.54)])
def test_rayleigh_against_rlsolvers_published_rates(ports, mmse, optimum):
    env = make(channel="rayleigh", elements=ports, users=ports, snr_db=10, subcarriers=1, slots=1)
    evaluation = sdenv.evaluate([baselines.RZF(env), baselines.WMMSEGreedy(env)], episodes=1500, bound=False)
    assert [row["se"] for row in evaluation.results] == pytest.approx([mmse, optimum], abs=0.25)


def test_rayleigh_fades_with_the_stated_correlation():
    env = make_vec(lanes=50, channel="rayleigh", correlation=0.7, csi_delay=2)
    env.reset(seed=0)
    now = episode(env)
    for _ in range(4):
        assert np.mean(now.process.channel * now.csi.channel.conj()) == pytest.approx(0.49, abs=0.02)
        assert np.mean(np.abs(now.process.channel) ** 2) == pytest.approx(1, abs=0.02)
        now.advance()


@pytest.mark.parametrize(
    ("axes", "shape"),
    [("episode,slot,user,port", (12, 2, 1, 1)), ("slot,user,port", (40, 1, 1)), ("user,port", (16, 1))],
)
def test_training_and_test_parts_never_overlap(axes, shape, tmp_path):
    numbered = 1.0 + 0j + np.arange(np.prod(shape)).reshape(shape)
    source = {"channel": write_matrices(tmp_path, "npy", numbered), "channel_axes": axes}

    def met(split, slots):
        env = make(**source, users=1, slots=slots, split=split, normalise="none")
        return {value for seed in range(120) for value in replayed(env, slots, seed).real.round().ravel()}

    train, test = met("train", 2), met("test", 2) | met("test", 1)
    assert (len(train), len(test), train & test) == (0.75 * np.prod(shape), 0.25 * np.prod(shape), set())


def test_the_median_user_gets_unit_power_and_old_csi_is_the_earlier_slot(tmp_path):
    turning = np.arange(1.0, 4)[:, None] * 1j ** np.arange(6)[:, None, None] * np.full(2, 1e-5)
    source = write_matrices(tmp_path, "npy", turning)
    env = make(channel=source, channel_axes="slot,user,port", users=3, csi_delay=1)
    np.testing.assert_allclose(np.abs(replayed(env, 2)[0, :, 0, 0]), [0.5, 1, 1.5])
    np.testing.assert_allclose(1j * episode(env).csi.channel, episode(env).process.channel)


@pytest.mark.parametrize("task", [*TASKS, "PrecodingFlat", "SchedulingFlat"])
@pytest.mark.parametrize("kind", ["file", "rayleigh"])
def test_every_task_and_option_works(task, kind, tmp_path):
    if kind == "file":
        source = {"channel": write_matrices(tmp_path, "h5"), "channel_axes": AXES}
    else:
        source = {"channel": kind, "elements": 4}
    flaws = {"csi": "fca", "csi_delay": 1, "phase_error_deg": 3, "touchstone": DATA / "shapes" / "panel.s4p"}
    for fields in ({}, flaws | {"matching": "per-port"}):
        env = make(task, **source, **fields, users=3, slots=3, render_mode="rgb_array")
        env.reset(seed=0)
        assert env.step(np.full(env.action_space.shape, 0.3))[4]["se"] > 0
        if task == "Beamforming":
            plain, robust = sdenv.evaluate([baselines.RZF(env), baselines.WMMSEPredict(env)], episodes=6).results
            assert robust["se"] > plain["se"] * (kind == "rayleigh")  # the file's slots are unrelated
    assert task != "Precoding" or env.render().std() > 0


@pytest.mark.parametrize("form", ["npy", "h5"])
def test_a_huge_file_is_not_read_whole(form, tmp_path):
    path, shape = tmp_path / f"h.{form}", (20_000, 8, 64, 64)  # 5 GB, of which the disk holds next to nothing
    if form == "npy":
        np.lib.format.open_memmap(path, "w+", np.complex64, shape).flush()
    else:
        with h5py.File(path, "w") as file:
            file.create_dataset("H", shape, np.complex64, chunks=(1, 8, 64, 64))
    with pytest.warns(UserWarning, match="only zeros in a sample"):
        env = make(channel=path, channel_axes="slot,user,subcarrier,port", normalise="none", trust_files=True)
    with pytest.warns(UserWarning, match="is lost"):
        replayed(env, 1)
    tracemalloc.start()
    assert not replayed(env, 3).any()
    assert tracemalloc.get_traced_memory()[1] < 5e6
    tracemalloc.stop()


def test_a_named_array_in_a_scenario_file_and_a_sweep(tmp_path):
    np.savez(tmp_path / "two.npz", up=H, down=2 * H)
    fields = f'channel = "two.npz#down"\nchannel_axes = "{AXES}"\nusers = 2\n'
    (tmp_path / "s.toml").write_text(fields)
    (tmp_path / "study.toml").write_text(f'policies = ["rzf"]\nepisodes = 3\n[set]\n{fields}[grid]\nsplit = ["test"]')
    assert sdenv.Scenario.of(tmp_path / "s.toml", subcarriers=20).subcarriers == 9
    assert run_sweep(tmp_path / "study.toml", tmp_path / "a", 1, None, None, lambda *_: None) == []
    (tmp_path / "two.npz").unlink()
    assert run_sweep(tmp_path / "a" / "manifest.json", tmp_path / "b", 1, None, None, lambda *_: None) == []


@pytest.mark.parametrize(
    ("values", "fields", "cause"),
    [
        (H, {"channel_axes": None}, r"set channel_axes to name the axes of its \(8, 6, 3, 9, 4\)"),
        (H, {"channel_axes": "user,port"}, "names 2 axes"),
        (H, {"channel_axes": "episode,time,user,subcarrier,port"}, "unknown axis"),
        (H, {"channel_axes": "episode,slot,user,subcarrier,user"}, "no axis twice"),
        (H, {"users": 4}, "4 users are needed"),
        (H, {"slots": 7}, "7 slots are needed"),
        (H, {"elements": 5}, "wrong port count"),
        (H, {"coupling": "induced-emf"}, "already hold the array"),
        (H * np.nan, {}, "not finite"),
        (H * 0, {}, "normalise='none'"),
        (np.array([{}], object), {}, "not readable"),
    ],
)
def test_unusable_matrices_name_the_cause(values, fields, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        make(**{"channel": write_matrices(tmp_path, "npy", values), "channel_axes": AXES, "users": 3} | fields)


def test_an_array_among_several_has_to_be_named(tmp_path):
    np.savez(tmp_path / "two.npz", up=H, down=H)
    with pytest.raises(ValueError, match=r"two\.npz#NAME, one of: up, down"):
        make(channel=tmp_path / "two.npz", channel_axes=AXES)


def test_matlabs_own_files_are_read_as_scipy_reads_them():
    """SciPy ships files of many MATLAB versions and machines."""
    files = sorted((Path(scipy.io.__file__).parent / "matlab" / "tests" / "data").glob("test*_[67].*.mat"))
    numeric = [file for file in files if re.match(r"test(3dmatrix|complex|double|matrix|minus|multi)_", file.name)]
    for file in numeric:
        for name, values in read_arrays(file).items():
            np.testing.assert_array_equal(values, scipy.io.loadmat(file)[name])
    assert sum(len(read_arrays(file)) for file in files if "hdf5" not in file.name) >= len(numeric) > 10


@pytest.mark.parametrize("axes", ["episode,slot,user,port", "slot,episode,user,port"])
def test_a_recordings_csi_is_as_old_as_asked_from_the_first_slot_on(axes, tmp_path):
    turning = np.exp(0.1j * np.arange(6))[:, None, None, None] * np.ones((6, 2, 1, 1))
    source = write_matrices(tmp_path, "npy", turning if axes.startswith("slot") else turning.swapaxes(0, 1))
    env = make(channel=source, channel_axes=axes, users=1, csi_delay=4)
    env.reset(seed=0)
    assert env.unwrapped.scenario.slots == 2
    np.testing.assert_allclose(episode(env).process.channel / episode(env).csi.channel, np.exp(0.4j))
    with pytest.raises(ValueError, match=r"7 slots are needed \(slots, and csi_delay=4 before them\)"):
        make(channel=source, channel_axes=axes, users=1, csi_delay=4, slots=3)
