"""Scenarios and tables as people save them, and damaged files."""

import contextlib
import re
import shutil

import numpy as np
import pytest
import solver_files
from channel_files import AXES, H, write_deepmimo, write_matrices, write_nested
from hypothesis import given
from hypothesis import strategies as st
from pattern_files import truth, write_cst, write_ffe, write_ffs, write_hfss
from scipy.io import savemat
from support import DATA, element_channels, fullwave, make, make_vec

import sdenv
from sdenv import Scenario, limits
from sdenv.files.text import read_text
from sdenv.files.traffic import read_traffic

TABLE = """\
user,azimuth_deg,zenith_deg,gain_re,gain_im,delay_s
0,12.5,91.25,0.5,-2.5e-1,1e-7
0,20,90,0.125,0,0
7,150.125,80,1,0,3.5e-8
"""
SAVED = {
    "byte-order mark": TABLE.encode("utf-8-sig"),
    "utf-16": TABLE.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": TABLE.encode("utf-16-be"),
    "code page": ("Straße 5°\n" + TABLE).encode("cp1252"),
    "decimal comma": TABLE.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal comma": re.sub(r"(-?\d+)\.([\de-]+)", r'"\1,\2"', TABLE).encode(),
    "capitals and padding": TABLE.upper().replace(",", " , ").encode(),
    "title and blank rows": ("sep=,\nMy paths,,,\n\n" + TABLE.replace("\n", "\r\n,,,,,\r\n\r\n")).encode(),
    "old line ends and spaces": TABLE.replace("\n", "\r").replace(",", "  ").encode(),
    "named users and a note": TABLE.replace("\n0,", "\nAnn,")
    .replace("\n7,", "\nBo,")
    .replace("\n", ",note\n")
    .encode(),
}


def channels(path):
    env = make(channel=path, users=2)
    env.reset(seed=0)
    return element_channels(env)


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_is_saved(tmp_path, form):
    (tmp_path / "plain.csv").write_text(TABLE)
    (tmp_path / "saved.csv").write_bytes(SAVED[form])
    np.testing.assert_array_equal(channels(tmp_path / "saved.csv"), channels(tmp_path / "plain.csv"))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.125", "n/a", "line 3: gain_re"),
        ("0.125", "nan", "line 3: gain_re"),
        ("12.5", "12,5", "line 2: 7 values for 6 columns"),
        (",0,3.5e-8\n", "", "line 4: 4 values"),
        ("150.125", '"150,125"', "line 4: .*decimal or thousands"),
        ("91.25", "191", "line 2: zenith_deg must lie between"),
        ("zenith_deg", "zenit_deg", "line 1: .*did you mean 'zenith_deg'"),
        ("gain_im", "phase", "line 1: no column gain_im"),
        (TABLE, "", "empty"),
    ],
)
def test_a_wrong_table_names_the_line_and_cause(tmp_path, old, new, cause):
    (tmp_path / "paths.csv").write_text(
        TABLE.replace(old, new, 1) if old != "0.125" else TABLE.replace(",0.125", f",{new}")
    )
    with pytest.raises(ValueError, match=f"paths.csv.*{cause}"):
        channels(tmp_path / "paths.csv")


@pytest.mark.parametrize("separator", "\t;,| ")
def test_a_dot_in_a_count_is_decimal_only_where_the_table_shows_it(separator, tmp_path):
    def bits(*rows):
        (tmp_path / "t.txt").write_text("\n".join(["slot,user,bits", *rows]).replace(",", separator))
        return read_traffic(tmp_path / "t.txt", users=2).bits.tolist()

    with pytest.raises(ValueError, match=r"line 2: bits '12\.000' could be a decimal or thousands"):
        bits("0,0,12.000", "0,1,320")
    assert bits("0.000,0.000,12.000", "0.000,1.000,320.000") == [12, 320]


def test_dots_between_tabs_may_mark_thousands(tmp_path):
    (tmp_path / "sites.txt").write_text("x_m\ty_m\n0\t0\n1.250\t300\n")
    with pytest.raises(ValueError, match=r"line 3: x_m '1\.250' could be a decimal or thousands"):
        Scenario(deployment=tmp_path / "sites.txt")


def test_text_in_an_unknown_code_page_is_refused_with_the_way_on(tmp_path):
    (tmp_path / "paths.csv").write_bytes(("基站到用户的传播路径\n" + TABLE).encode("gbk"))
    with pytest.raises(ValueError, match="save it as UTF-8"):
        channels(tmp_path / "paths.csv")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_a_scenario_file_keeps_its_letters_in_any_encoding(encoding, tmp_path):
    (tmp_path / "Straße.csv").write_text(TABLE)
    (tmp_path / "mine.toml").write_text('users = 2\nchannel = "Straße.csv"\n', encoding)
    assert Scenario.of(tmp_path / "mine.toml").channel == str(tmp_path / "Straße.csv")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize(
    "text", ["Positions in λ\nx,y\n0,0\n1,0\n", "x;y\n\u22121;\u22122\n", "x,y\n\u22121.0,\u22121\n"]
)
def test_a_short_table_in_utf_8_is_not_taken_for_a_code_page(text, encoding, tmp_path):
    (tmp_path / "short.csv").write_text(text, encoding)
    assert read_text(tmp_path / "short.csv") == text.replace("\u2212", "-")


def test_a_scenario_file_is_relative_to_itself_and_takes_any_case(tmp_path):
    (tmp_path / "paths.csv").write_text(TABLE)
    text = '# Größe\r\n\r\nPRESET = "Cell-Traffic"\r\nUsers = 2\r\nloss = "Copper"\r\n'
    text += 'channel = "paths.csv"\r\ndeadline_slots = "none"'
    (tmp_path / "mine.toml").write_text(text, "utf-16")
    expected = Scenario.of("cell-traffic", users=2, channel=tmp_path / "paths.csv", deadline_slots=None, snr_db=3)
    assert Scenario.of(tmp_path / "mine.toml", snr_db=3) == expected == Scenario(**expected.to_dict())


@pytest.mark.parametrize(
    ("text", "cause"),
    [("\nsnr_db = 2,5", "line 2.*point"), ("version = 3", "newer"), ("snr = 3", "snr_db"), ("a = 1\nA = 2", "twice")],
)
def test_a_wrong_scenario_file(tmp_path, text, cause):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(ValueError, match=f"mine.toml.*{cause}"):
        Scenario.of(tmp_path / "mine.toml")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"spaceing": 0.2}, "did you mean 'spacing'"),
        ({"scenario": "compakt"}, "did you mean 'compact'"),
        ({"spacing": 0}, "spacing"),
        ({"snr_db": np.nan}, "snr_db"),
        ({"users": 2.5}, "users"),
        ({"users": True}, "users"),
        ({"elements": 257}, "elements"),
        ({"loss": -1}, "loss"),
        ({"loss": "gold"}, "loss"),
        ({"bandwidth_hz": 4e9}, "bandwidth_hz"),
        ({"channel": "cdl-f"}, "channel"),
        ({"channel": "missing.csv"}, "missing.csv: no such file"),
        ({"coupling": np.ones((20, 20))}, "singular"),
        ({"coupling": np.eye(3)}, "wrong port count"),
        ({"scenario": "compact-hardware", "spacing": 0.2}, "needs elements=20 and spacing=0.25"),
        ({"scenario": "cell-traffic"}, "scheduling task"),
        ({"lanes": 65_536, "subcarriers": 4096}, "GiB"),
        ({"lanes": 0}, "num_envs"),
    ],
)
def test_an_impossible_scenario_names_the_cause(fields, cause):
    with pytest.raises(ValueError, match=cause):
        make_vec(**fields)


def test_size_limit_and_pickles(tmp_path, monkeypatch):
    np.savez(tmp_path / "paths.npz", a=np.array([{}], object))
    with pytest.raises(ValueError, match="not a readable NumPy archive"):
        channels(tmp_path / "paths.npz")
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    with pytest.raises(ValueError, match="larger than the limit"):
        channels(tmp_path / "paths.npz")


values = (
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.lists(st.floats(), max_size=2)
)


@given(st.sampled_from(sorted(Scenario.model_fields)), values)
def test_any_value_is_taken_or_refused_by_name(field, value):
    try:
        scenario = Scenario.of(**{field: value})
    except ValueError as error:
        assert field in str(error)
    else:
        assert Scenario.of(scenario.to_dict()).to_dict() == scenario.to_dict()


@pytest.fixture(scope="module")
def readers(tmp_path_factory):
    """name: (the file to damage, a function that reads it and returns numbers)"""
    root, patterns = tmp_path_factory.mktemp("fuzz"), truth("m4_d020")[0]
    hfss = write_hfss(tmp_path_factory.mktemp("hfss"), patterns, [(0.2 * 0.18737029 * n, 0) for n in range(4)])
    cst, deepmimo = write_cst(tmp_path_factory.mktemp("cst"), patterns), root / "deepmimo"
    shutil.copytree(DATA / "raytraced" / "deepmimo_munich_1p6ghz", deepmimo)
    for name, text in {
        "p.csv": TABLE,
        "s.toml": 'users = 2\nloss = 0.01\ncsi = "fca"\n',
        "places.csv": "x,y,z\n0,0,0\n0.25,0.5,0\n",
        "t.csv": "slot,user,bits\n0,1,80\n",
    }.items():
        (root / name).write_text(text)
    np.savez(root / "sionna.npz", **np.load(DATA / "raytraced" / "sionna_rt_munich_1p6ghz.npz"))

    def coupled(source):
        return lambda: sdenv.Array(4, 0.2, 0.01, coupling=source).excitation()

    def scheduled(**fields):
        env = make("Scheduling", **fields)
        env.reset(seed=0)
        return env.step(np.ones(env.action_space.shape))[4]["rate"]

    def recorded(form):
        path = write_matrices(tmp_path_factory.mktemp("matrices"), form, H[:2, :2], compressed=False)
        return path, lambda: scheduled(channel=path, channel_axes=AXES, users=2)

    def solved(write, name=""):
        folder = tmp_path_factory.mktemp("solver")
        source, ports = write(folder), solver_files.write_touchstone(folder)
        return source / name, lambda: sdenv.Array(patterns=source, touchstone=ports).excitation()

    def nested(version):
        path = write_nested(tmp_path_factory.mktemp("nested"), version, H[0, :2, :2, :1])
        return path, lambda: scheduled(channel=f"{path}#users.H", channel_axes="user,slot,subcarrier,port", users=2)

    savemat(root / "old.mat", {"re": H[0, 0, :, 0].real, "im": H[0, 0, :, 0].imag}, format="4")
    origins = ["#Origin: (0, 0, 0)\n#U-Vector: (1, 0, 0)\n"] * 3
    ffs, scene = write_ffs(tmp_path_factory.mktemp("ffs"), patterns), write_deepmimo(tmp_path_factory.mktemp("scene"))
    copies = [root / f"dipoles_m4_d020{end}" for end in (".s4p", "_patterns.csv", "_coupling.csv")]
    return [(shutil.copy(fullwave(copy.name), copy), coupled(copy)) for copy in copies] + [
        (root / "p.csv", lambda: channels(root / "p.csv")),
        (root / "sionna.npz", lambda: channels(root / "sionna.npz")),
        (deepmimo / "params.json", lambda: channels(deepmimo)),
        (deepmimo / "power_t000_tx000_r001.npz", lambda: channels(deepmimo)),
        (root / "s.toml", lambda: scheduled(scenario=root / "s.toml")),
        (root / "t.csv", lambda: scheduled(traffic=root / "t.csv")),
        (hfss, coupled(hfss)),
        (hfss.with_name("e_1.ffd"), coupled(hfss)),
        (cst / "farfield [9].txt", coupled(cst)),
        (ffs / "source [9].ffs", coupled(ffs)),
        (write_ffe(root / "p.ffe", patterns), coupled(root / "p.ffe")),
        (shutil.copy(DATA / "doubtful" / "mixed_mode.ts", root / "m.ts"), coupled(root / "m.ts")),
        (scene / "delay_t002_tx000_r000.mat", lambda: scheduled(channel=scene, transmitter=1, users=2)),
        (root / "places.csv", lambda: sdenv.Array(positions=root / "places.csv", loss=0.1).excitation()),
        *(recorded(form) for form in ("npy", "npz", "mat", "mat7.3", "h5")),
        solved(lambda folder: solver_files.write_nec(folder, "in_series")),
        solved(lambda folder: solver_files.write_feko(folder, "across", "Gain", keys=origins)),
        solved(lambda folder: solver_files.write_cst(folder, "ludwig-3", "circular"), "farfield (f=1.6) [2].txt"),
        solved(lambda folder: solver_files.write_report(folder, "wide"), "rE 10.csv"),
        solved(lambda folder: solver_files.write_report(folder, "complex"), "rE 10.csv"),
        nested("5"),
        nested("7.3"),
        (root / "old.mat", lambda: scheduled(channel=f"{root}/old.mat#re+im", channel_axes="user,port", users=2)),
    ]


def test_every_reader_keeps_to_the_size_limit(readers, monkeypatch):
    for path, read in readers:
        assert np.isfinite(read()).all()
        with path.open("rb") as file:
            if path.suffix == ".npy" or b"HDF" in file.read(516):  # these are read a slot at a time
                continue
        path.touch()  # so that it is read again
        with monkeypatch.context() as patch:
            patch.setattr(limits, "FILE_BYTES", path.stat().st_size - 1)
            with pytest.raises(ValueError, match="larger than the limit"):
                read()


_TOKENS = [
    b"",
    b"\n",
    b",",
    b";",
    b'"',
    b"-",
    b" ",
    b"nan",
    b"1e999",
    b"9" * 30,
    b"e-320",
    b"\xff",
    b"\x00",
    b"[",
    b"#",
    b"0",
]


@pytest.mark.parametrize("index", range(30))
@given(
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 2, 9, 10**6]), st.sampled_from(_TOKENS)),
        min_size=1,
        max_size=3,
    )
)
def test_damaged_files_are_read_or_refused(readers, index, edits):
    path, read = readers[index]
    original = damaged = path.read_bytes()
    for place, length, token in edits:
        at = int(place**3 * len(damaged))
        damaged = damaged[:at] + token + damaged[at + length :]
    path.write_bytes(damaged)
    try:
        with contextlib.suppress(UserWarning):  # a poor fit
            assert np.isfinite(read()).all()
    except ValueError as error:
        assert str(path.parent) in str(error) or str(error).startswith("positions")
    finally:
        path.write_bytes(original)
