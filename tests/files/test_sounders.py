"""Channel matrices as sounders and data sets store them."""

import re
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from channel_files import H, write_matrices, write_nested
from support import element_channels, make

from sdenv import limits
from sdenv.files.archives import read_arrays
from sdenv.files.channels import recordings

ONE = H[0]
AXES = "slot,user,subcarrier,port"
GUARDS = [0, 1, 4, 8]


@pytest.fixture(params=["in memory", "on disk"])
def storage(request, monkeypatch):
    if request.param == "on disk":
        monkeypatch.setattr(recordings, "_HELD_BYTES", 1000)
    return request.param


def replayed(source, axes=AXES, **fields):
    """(slots, U, K, M)"""
    env = make(channel=str(source), channel_axes=axes, **{"users": 3, "subcarriers": 9, "normalise": "none"} | fields)
    env.reset(seed=0)
    seen = []
    for _ in range(env.unwrapped.scenario.slots):
        seen.append(element_channels(env)[0].swapaxes(0, 1))
        env.step(np.zeros(env.action_space.shape))
    return np.array(seen)


def saved(folder, values):
    np.save(folder / "h.npy", values)
    return folder / "h.npy"


@pytest.mark.parametrize("version", ["5", "7.3"])
@pytest.mark.parametrize(
    ("name", "axes"),
    [
        ("data.H", AXES),
        ("/data/H", AXES),
        ("data.inner.H", AXES),
        ("data.H_r + data.H_i", AXES),
        ("both{2}", AXES),
        ("by_slot", AXES),
        ("users.H", "user,slot,subcarrier,port"),
        ("sets{1}.users.H", "user,slot,subcarrier,port"),
        ("grid", AXES),
    ],
)
def test_structs_and_cells(name, axes, version, storage, tmp_path):
    np.testing.assert_allclose(replayed(f"{write_nested(tmp_path, version, ONE)}#{name}", axes), ONE)


@pytest.mark.parametrize("version", ["5", "7.3"])
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("", "one of: .*data.H"),
        ("#data", "one of: "),
        ("#both", r"differ in their shapes.*as both\{1\}"),
        ("#data.H+data.H_i", "two real arrays"),
        ("#data.H_r+data.H_r", "two real arrays"),
        ("#data.H_r+xyz", "differ in their shapes"),
        ("#data.H_r", "only half of it"),
    ],
)
def test_no_other_array_and_no_half_is_taken_in_silence(name, cause, version, tmp_path):
    with pytest.raises(ValueError, match=cause):
        replayed(f"{write_nested(tmp_path, version, ONE)}{name}")


@pytest.mark.parametrize(
    ("contents", "name", "said"),
    [
        ({"H": ONE, "setup": {"xyz": np.eye(3)}}, "", "#NAME, one of: H, setup.xyz"),
        ({"pilots": ONE, "H": scipy.sparse.eye(3, format="csc")}, "", "H cannot be read"),
        ({"H_abs": abs(ONE), "H_phase": np.angle(ONE)}, "#H_abs+H_phase", "the real part and then"),
        ({"re": ONE.real, "im": ONE.imag}, "#im+re", "the real part and then"),
        ({"re": ONE.real, "im": ONE.imag}, "", r"#REAL\+IMAGINARY"),
    ],
)
def test_a_doubtful_choice_is_said(contents, name, said, tmp_path):
    scipy.io.savemat(tmp_path / "h.mat", contents)
    with pytest.raises(ValueError, match=said):
        replayed(f"{tmp_path / 'h.mat'}{name}")


@pytest.mark.parametrize("place", [0, 2, 4])
@pytest.mark.parametrize("form", ["npy", "h5"])
def test_parts_along_an_axis(place, form, storage, tmp_path):
    parts = np.stack([ONE.real, ONE.imag], place)
    if form == "h5":
        with h5py.File(tmp_path / "h.h5", "w") as file:
            file["H"] = parts
    source = saved(tmp_path, parts) if form == "npy" else tmp_path / "h.h5"
    axes = AXES.split(",")
    with pytest.raises(ValueError, match="is named complex"):
        replayed(source, axes)
    axes.insert(place, "complex")
    np.testing.assert_allclose(replayed(source, axes), ONE)


@pytest.mark.parametrize("places", [(0,), (2, 3), (0, 3, 6)])
@pytest.mark.parametrize("form", ["npy", "h5", "mat", "mat7.3"])
def test_axes_of_length_one_need_no_name(places, form, storage, tmp_path):
    np.testing.assert_allclose(replayed(write_matrices(tmp_path, form, np.expand_dims(ONE, places))), ONE)


def test_a_named_axis_may_have_length_one_where_its_place_is_clear(tmp_path):
    lone = ONE[:, :1]
    np.testing.assert_allclose(replayed(saved(tmp_path, lone[:, None]), users=1), lone)
    with pytest.raises(ValueError, match="name only the axes that are longer than 1"):
        replayed(saved(tmp_path, lone[..., None]), users=1)


def test_integer_samples_in_records_and_misnamed_parts(tmp_path):
    samples = (1000 * ONE).round()
    records = samples.view(float).astype(np.int16).view([("I", np.int16), ("Q", np.int16)])
    np.testing.assert_allclose(replayed(saved(tmp_path, records)), samples)
    with pytest.raises(ValueError, match="complex already"):
        replayed(saved(tmp_path, H[:2]), f"complex,{AXES}")
    with pytest.raises(ValueError, match="length of 2"):
        replayed(saved(tmp_path, H.real), f"complex,{AXES}")


def test_a_real_channel_is_used_only_if_it_is_trusted(tmp_path):
    with pytest.raises(ValueError, match=r"only half of it.*trust_files=True"):
        replayed(saved(tmp_path, ONE.real))
    with pytest.warns(UserWarning, match="only half of it"):
        np.testing.assert_allclose(replayed(tmp_path / "h.npy", trust_files=True), ONE.real)


def test_mat_version_4(tmp_path):
    scipy.io.savemat(tmp_path / "h.mat", {"note": "measured", "H": ONE[0, :, 0], "fc": 1.6e9}, format="4")
    np.testing.assert_allclose(replayed(tmp_path / "h.mat", "user,port", slots=1)[0, :, 0], ONE[0, :, 0])


def test_matlabs_own_structs_cells_and_old_files_are_read_as_scipy_reads_them():
    def leaves(name, value):
        if not isinstance(value, np.ndarray):
            return
        one_index = max(value.shape, default=1) == value.size
        for count, place in enumerate(place[::-1] for place in np.ndindex(value.shape[::-1]) if value.dtype.hasobject):
            index = str(count + 1) if one_index else ",".join(str(number + 1) for number in place)
            for field in value.dtype.names or ():
                yield from leaves(f"{name}{f'({index})' * (value.size > 1)}.{field}", value[place][field])
            yield from () if value.dtype.names else leaves(f"{name}{{{index}}}", value[place])
        if value.dtype.kind in "iufc" and value.size:
            yield name, value

    folder = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data"
    files = [file for file in folder.glob("test*.mat") if re.match(r"test(struct|cell|emptycell|.*_4\.2c)", file.name)]
    for file in files:
        expected = dict(leaf for item in scipy.io.loadmat(file).items() for leaf in leaves(*item))
        found = {name: values for name, values in read_arrays(file).items() if values.size}
        assert found.keys() == expected.keys(), file.name
        for name, values in found.items():
            np.testing.assert_array_equal(values, expected[name])
    assert len(files) > 25


@pytest.mark.parametrize("version", ["5", "7.3"])
@pytest.mark.parametrize(("limit", "value", "cause"), [("ARRAYS", 5, "over 5 arrays"), ("NESTING", 1, "over 1 deep")])
def test_limits_on_what_a_file_nests(version, limit, value, cause, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(ValueError, match=cause):
        replayed(f"{write_nested(tmp_path, version, ONE)}#data.H")


def test_many_small_variables_may_not_unpack_to_more_than_one_large_one(tmp_path, monkeypatch):
    scipy.io.savemat(tmp_path / "h.mat", {f"H{n}": np.zeros((100, 100)) for n in range(20)}, do_compression=True)
    monkeypatch.setattr(limits, "FILE_BYTES", 50_000)
    with pytest.raises(ValueError, match="unpacks to over"):
        replayed(f"{tmp_path / 'h.mat'}#H0")


@pytest.mark.parametrize("nothing", [0, 1e-12, np.nan])
@pytest.mark.parametrize("count", [1, 3, 9])
def test_guard_and_dc_subcarriers_are_left_out(nothing, count, storage, tmp_path):
    sounded = ONE.copy()
    sounded[:, :, GUARDS] = nothing
    (tmp_path / "occupied").mkdir()
    expected = replayed(saved(tmp_path / "occupied", np.delete(ONE, GUARDS, 2)), subcarriers=count, normalise="median")
    with pytest.warns(UserWarning, match=r"subcarriers 0 to 1, 4, 8 \(counted from 0\) are empty, and left out"):
        np.testing.assert_allclose(replayed(saved(tmp_path, sounded), subcarriers=count, normalise="median"), expected)


@pytest.mark.parametrize("nothing", [0, np.nan])
def test_lost_slots_and_absent_users_are_left_out(nothing, tmp_path):
    sounded = ONE.copy()
    sounded[2] = sounded[:, 1] = nothing
    with pytest.warns(UserWarning, match="empty, and left out") as heard:
        np.testing.assert_allclose(replayed(saved(tmp_path, sounded), users=2), np.delete(ONE, 2, 0)[:, ::2])
    assert [re.search(r"(slot|user) \d", str(one.message))[0] for one in heard] == ["user 1", "slot 2"]
    too_few = r"would count as no channel; with (users=2|slots=5) they are left out"
    with pytest.raises(ValueError, match=too_few):
        replayed(tmp_path / "h.npy", slots=6)
    with pytest.warns(UserWarning, match=too_few):
        np.testing.assert_allclose(replayed(tmp_path / "h.npy", slots=6, trust_files=True), np.nan_to_num(sounded))


@pytest.mark.parametrize(
    ("index", "factor", "said"),
    [
        (np.s_[..., 2], 0, "port 2 .* is dead"),
        (np.s_[..., 2], np.nan, "port 2 .* is dead"),
        (np.s_[..., 2], 0.01, "port 2 .* as if only noise"),
        (np.s_[:, :, :, :2], 0.01, "subcarriers 0 to 1 .* as if only noise"),
        (np.s_[0, 3], 0, "% of the slots are lost|slot 3 of episode 0 is lost"),
        (np.s_[0, 3, 1], 0, "% of the users' slots are empty"),
        (np.s_[:, :, 1, ::2], 0, "% of the users' subcarriers are empty"),
        (np.s_[0, 3, :, :, 1], 0, "% of the ports' slots are empty"),
    ],
)
def test_other_gaps_are_reported(index, factor, said, storage, tmp_path):
    sounded = H[:2].copy()
    sounded[index] *= factor
    source = saved(tmp_path, sounded)
    only_a_port = said.startswith("port 2")  # the array may really have been like that
    if not only_a_port:
        with pytest.raises(ValueError, match=f"({said}).*trust_files=True"):
            replayed(source, f"episode,{AXES}")
    with warnings.catch_warnings(record=True, action="always") as heard:
        assert np.isfinite(replayed(source, f"episode,{AXES}", trust_files=not only_a_port)).all()
    assert heard
    assert all(re.search(said, str(one.message)) for one in heard)
