"""One array, in each solver's formats and conventions, against gains from separate runs of NEC-2."""

import re
import shutil

import numpy as np
import pytest
import solver_files as write
from scipy.spatial.transform import Rotation
from solver_files import AZIMUTH, EXPECTED, ZENITH, about, gains, runs, scattering, turned
from support import DATA, SHIPPED, make

import sdenv
from sdenv.files.patterns.formats import read_patterns

SOLVERS = DATA / "solvers"
ASKEW = Rotation.from_euler("zyx", [20, 50, -35], degrees=True).as_matrix()
ORIGINS = np.array([[0, 0, 0.05], [0.03, 0, 0.047], [0.065, 0.028, 0.058]])
ALL_PORTS = 1 - np.sum(np.abs(scattering()) ** 2, 0)
OWN_PORT = 1 - np.abs(np.diag(scattering())) ** 2


def vector(key, values):
    return f"#{key}: ({', '.join(map(str, values))})\n"


def dbi(array, *direction, **more):
    return 10 * np.log10(array.max_gain(*direction, **more))


def assert_is_the_array(array, name="free"):
    """Its gains are right in both polarisations, and so are its drives' phases."""
    truth = EXPECTED[name]
    directions = truth["azimuth_deg"], truth["zenith_deg"]
    for polarisation in ("theta", "phi"):
        np.testing.assert_allclose(dbi(array, *directions, polarisation), truth[f"{polarisation}_dbi"], atol=0.1)
    if name == "free":
        row = np.flatnonzero((ZENITH == 75) & (AZIMUTH == 30))[0]
        drive = array.excitation(30, 75)
        accepted = np.sum(np.abs(drive) ** 2 - np.abs(scattering() @ drive) ** 2)
        achieved = 10 * np.log10(np.abs(gains()[:, row, 0] @ drive) ** 2 / accepted)
        assert achieved == pytest.approx(dbi(array, 30, 75), abs=0.1)


FORMS = {
    "table": write.write_table,
    **{
        f"feko {feed}, {result}": lambda folder, feed=feed, result=result: write.write_feko(folder, feed, result)
        for feed in ("across", "in_series", "shorted")
        for result in ("Realised Gain", "Gain", "Directivity", "Directivity and efficiency")
    },
    "feko with unequal voltages": lambda folder: write.write_feko(folder, "across", "Gain", scale=(2, 7, 0.3)),
    "feko's S-parameter run": lambda folder: write.write_feko(folder, "in_series", "Directivity", named=False),
    "feko with own origins": lambda folder: write.write_feko(
        folder, "across", volts=about(runs("across").volts, ORIGINS), keys=[vector("Origin", at) for at in ORIGINS]
    ),
    "feko on a turned workplane": lambda folder: write.write_feko(
        folder,
        "in_series",
        volts=about(turned(ASKEW), ORIGINS @ ASKEW) * write.VOLTS_PER_GAIN / 20,
        keys=[
            vector("Origin", at) + vector("U-Vector", ASKEW[:, 0]) + vector("V-Vector", ASKEW[:, 1]) for at in ORIGINS
        ],
    ),
    **{
        f"cst {basis}, {kind}": lambda folder, basis=basis, kind=kind: write.write_cst(folder, basis, kind)
        for basis in ("spherical", "spherical-360", "ludwig-3", "ludwig-3-360", "ludwig-2-ae", "ludwig-2-ea")
        for kind in ("linear", "circular")
    },
    **{
        f"cst {name} in {unit}": lambda folder, name=name, unit=unit: write.write_cst(folder, quantity=name, unit=unit)
        for name, units in {"Grlz": [""], "E   ": ["V/m", "dB(V/m)", "dBV/m", "dBmV/m"], "V   ": ["V", "dBV"]}.items()
        for unit in units
    },
    "cst gain over all ports": lambda folder: write.write_cst(folder, quantity="Gain", accepted=ALL_PORTS),
    "cst gain over its own port": lambda folder: write.write_cst(folder, quantity="Gain", accepted=OWN_PORT),
    "cst source with turned axes": lambda folder: write.write_ffs(folder, ASKEW),
    **{
        f"hfss report, {form}": lambda folder, form=form: write.write_report(folder, form)
        for form in ("parts", "polar", "decibels", "complex", "ludwig-3", "wide", "one-file", "realised")
    },
    "hfss report with tabs": lambda folder: write.write_report(folder, "wide", "\t"),
    "nec": lambda folder: write.write_nec(folder, "shorted"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_format_and_convention_gives_the_same_array(form, tmp_path):
    assert_is_the_array(sdenv.Array(patterns=FORMS[form](tmp_path), touchstone=write.write_touchstone(tmp_path)))


@pytest.mark.parametrize(
    "names", [["in_series"], ["in_series_73"], ["shorted"], ["at_10_m"], ["across_1", "across_2", "across_3"]], ids=str
)
def test_necs_output_needs_no_other_file(names, tmp_path):
    array = sdenv.Array(patterns=write.write_nec(tmp_path, *names))
    assert_is_the_array(array)
    assert "its ports are the segments 5, 14, 23" in array.conventions


def test_the_columns_of_fortrans_nec(tmp_path):
    """Its titles and cards are spelt otherwise, and a minus sign touches the number before it."""
    text = re.sub(r"-{4,} ([A-Z ]+) -{4,}", r"- - - \1 - - -", write.nec_text("in_series"))
    text = re.sub(r"(E[-+]\d\d) -", r"\1-", text).replace(" 0.0", "  .0").replace("FREQUENCY :", "FREQUENCY=")
    (tmp_path / "a.out").write_text(text.replace("DATA CARD No:", "***** DATA CARD NO.").upper())
    assert_is_the_array(sdenv.Array(patterns=tmp_path / "a.out"))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[: text.rindex("ANTENNA INPUT")], "wrong port count"),
        (lambda text: text[: len(text) * 9 // 10].rpartition("\n")[0], "cut short"),
        (lambda text: text.replace("CURRENTS AND LOCATION", "SUPPRESSED"), "leave out any PT card"),
        (lambda text: text.replace("RADIATION PATTERNS", "NEAR FIELDS"), "an EX and an RP card"),
        (lambda text: text + text, "6 runs at 1600 MHz for 3 ports"),
    ],
)
def test_necs_output_that_holds_too_little(change, cause, tmp_path):
    (tmp_path / "a.out").write_text(change(write.nec_text("in_series")))
    with pytest.raises(ValueError, match=cause):
        sdenv.Array(3, patterns=tmp_path / "a.out")


@pytest.mark.parametrize(("patterns_ohm", "file_ohm"), [(73, 73), (50, 73)])
@pytest.mark.parametrize("form", ["table", "feko"])
def test_ports_of_another_impedance(form, patterns_ohm, file_ohm, tmp_path):
    feed = "in_series" if patterns_ohm == 50 else "in_series_73"
    file = (
        write.write_table(tmp_path, gains(patterns_ohm))
        if form == "table"
        else write.write_feko(tmp_path, feed, "Gain")
    )
    array = sdenv.Array(patterns=file, touchstone=write.write_touchstone(tmp_path, file_ohm))
    assert_is_the_array(array)
    assert ("the Touchstone file's impedance" in array.conventions[-1]) == (patterns_ohm == 73)


def test_an_impedance_that_no_file_states_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"ports of about 7[234] Ω"):
        sdenv.Array(patterns=write.write_table(tmp_path, gains(73)), touchstone=write.write_touchstone(tmp_path))


@pytest.mark.parametrize(
    ("feed", "words"), [("across", "on the others"), ("shorted", "shorted"), ("in_series", "series")]
)
def test_on_a_cut_the_sources_voltages_show_the_feed(feed, words, tmp_path):
    lines = write.write_feko(tmp_path, feed, "Gain").read_text().replace("Theta Samples: 13", "Theta Samples: 1")
    (tmp_path / "cut.ffe").write_text(re.sub(r"(?m)^(?!#|7.50000000E\+01).*\n", "", lines))
    with pytest.warns(UserWarning, match="covers only") as heard:
        array = sdenv.Array(patterns=tmp_path / "cut.ffe", touchstone=write.write_touchstone(tmp_path))
    whole = sdenv.Array(patterns=write.write_nec(tmp_path, "in_series"))
    np.testing.assert_allclose(dbi(array, [0, 100], 75), dbi(whole, [0, 100], 75), atol=0.05)
    assert len(heard) == 1
    assert words in array.conventions[-1]


@pytest.mark.parametrize(
    ("make_file", "cause"),
    [
        (lambda folder: write.write_feko(folder, "across"), "phase is then that of its voltage"),
        (lambda folder: write.write_feko(folder, "across", "Gain"), "set stimulus_w.*beside touchstone="),
        (lambda folder: write.write_cst(folder, quantity="Gain", accepted=ALL_PORTS), "beside touchstone="),
        (lambda folder: write.write_cst(folder, quantity="Dir."), "normalised port by port"),
        (lambda folder: write.write_cst(folder, quantity="H   ", unit="A/m"), "no electric field"),
        (lambda folder: write.write_feko(folder, "across", keys=["#Mode: 2\n"] * 3), "made of its key mode"),
        (lambda folder: write.write_feko(folder, "across", keys=["", "#V-Vector: (0, 0, 1)\n", ""]), "same axes"),
        (lambda folder: write.write_table(folder, gains()[[0, 1, 0]]), "ports 1 and 3 have the same pattern"),
    ],
)
def test_what_a_file_leaves_unknown_is_said(make_file, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        sdenv.Array(patterns=make_file(tmp_path))


@pytest.mark.parametrize("basis", ["spherical", "ludwig-3"])
def test_trusted_slant_components_are_read_at_an_angle_of_zero(basis, tmp_path):
    files = {"patterns": write.write_cst(tmp_path, basis, "slant"), "touchstone": write.write_touchstone(tmp_path)}
    with pytest.raises(ValueError, match="slant angle"):
        sdenv.Array(**files)
    with pytest.warns(UserWarning, match="slant angle"):
        array = sdenv.Array(**files, trust_files=True)
    assert_is_the_array(array)


@pytest.mark.parametrize("basis", ["spherical", "ludwig-3"])
def test_circular_components_of_vertical_dipoles_which_have_no_field_at_the_pole(basis, tmp_path):
    (patterns,) = read_patterns(DATA / "shapes" / "grid_patterns.csv")
    turn = np.exp(-1j * np.radians(patterns.azimuth_deg) * (basis == "ludwig-3"))
    header = "Theta [deg.] Phi [deg.] Abs(Grlz)[] Abs(Left)[] Phase(Left)[deg.] Abs(Right)[] Phase(Right)[deg.]"
    for port, field in enumerate(patterns.field[0].T):
        hands = [part for one in (field * turn, field / turn) for part in (abs(one) ** 2 / 2, np.angle(one, True))]
        rows = np.c_[patterns.zenith_deg, patterns.azimuth_deg, abs(field) ** 2, np.transpose(hands)]
        np.savetxt(tmp_path / f"{port}.txt", rows, header=header, comments="")
    np.testing.assert_allclose(read_patterns(tmp_path)[0].field, patterns.field, atol=1e-4)


def test_fekos_other_requests_are_reported(tmp_path):
    file = write.write_feko(tmp_path, "across")
    cut = (
        "".join(file.read_text().splitlines(True)[5:27])
        .replace("FarField1", "Cut")
        .replace("Samples: 24", "Samples: 1")
    )
    file.write_text(file.read_text() + cut)
    with pytest.warns(UserWarning, match="only farfield1 is used"):
        assert_is_the_array(sdenv.Array(patterns=file, touchstone=write.write_touchstone(tmp_path)))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("$port []", "length [mm]", "several values of length"),
        ("rEPhi", "GainPhi", "both polarisations"),
        ("im(rEPhi)", "mag(rEPhi)", "a magnitude or a phase"),
        ("[mV]", "[dBm]", "is in 'dbm'"),
        ("gap [mm]", "dB(GainTotal) []", r"nothing is made of its column dB\(GainTotal\)"),
    ],
)
def test_an_hfss_report_that_holds_too_little_or_more(old, new, cause, tmp_path):
    file = write.write_report(tmp_path, "one-file")
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises((ValueError, UserWarning), match=cause):
        sdenv.Array(patterns=file, touchstone=write.write_touchstone(tmp_path))


@pytest.mark.parametrize(
    ("name", "content", "solver"),
    [
        ("feed.cut", b"Field data in cuts\n -180 1 361 0 3 1 2\n", "GRASP"),
        ("beam.txt", b"VERSION: TICRA-EM-FIELD-V0.1\n++++\n1\n", "GRASP"),
        ("port.uan", b"begin_<parameters>\nformat free\n", "Wireless InSite"),
        ("scene.paths.t001_01.r002.p2m", b"# Receiver Set\n3\n", "Wireless InSite"),
        ("sector.msi", b"NAME a\nHORIZONTAL 360\n0 0\n", "Planet"),
        ("yagi.nec", b"CM\nGW 1 9 0 0 0 0 0 1 0.01\n", "NEC input deck"),
        ("model.cst", b"\x00\x01\x02", "CST's project"),
        ("feed1.csv", b"Variation, Phi(rad), Theta(rad), rEphi(mag ang),rEtheta(mag ang)\n", "HFSS's export of fields"),
        ("line.qdant", b'<?xml version="1.0"?><qdant xmlns="">', "QuaDRiGa"),
        ("patch.xml", b'<?xml version="1.0"?>\n<openEMS>', "openEMS"),
        ("far.nf2ff", b"\x89HDF\r\n\x1a\n\x00\x00", "openEMS"),
    ],
)
def test_other_formats_are_refused_by_name(name, content, solver, tmp_path):
    (file := tmp_path / name).write_bytes(content)
    for fields in ({"patterns": file}, {"patterns": tmp_path}, {"coupling": file}, {"channel": file}):
        with pytest.raises(ValueError, match=f"{solver}.*does not read; export "):
            make(**fields)


@pytest.mark.parametrize(
    ("patterns", "ports", "ideal", "bare"),
    [
        ("cst_two_frequencies", "four_dipoles.s4p", 10.87, 7.11),
        ("own_origins.ffe", "four_dipoles.s4p", 10.87, 7.11),
        ("one_volt.ffe", "four_dipoles.s4p", 10.87, 7.11),
        ("ports_73.csv", "ports_73.s4p", 10.87, 7.11),
    ],
)
def test_four_dipoles_as_solvers_export_them(patterns, ports, ideal, bare):
    for matching, expected in (("ideal", ideal), ("none", bare)):
        array = sdenv.Array(patterns=SOLVERS / patterns, touchstone=SOLVERS / ports, matching=matching)
        assert dbi(array, 0) == pytest.approx(expected, abs=0.05)


def test_own_origins_are_used_in_a_fit_too():
    fitted = sdenv.Array(4, 0.15, "copper", element="dipole", coupling=SOLVERS / "own_origins.ffe")
    solved = sdenv.Array(patterns=SOLVERS / "one_volt.ffe", touchstone=SOLVERS / "four_dipoles.s4p")
    assert 10 * np.log10(solved.performance(fitted.excitation(0)).gain) == pytest.approx(10.87, abs=0.1)


@pytest.mark.parametrize(("distance_m", "origin_m"), [(1, [0, 0, 0]), (39, [0, 0, 0]), (1, [0.4, -0.2, 0.1])])
def test_a_reference_distance_or_a_far_origin_changes_no_gain_between_frequencies(distance_m, origin_m, tmp_path):
    rows = []
    for one in read_patterns(SHIPPED / "ring_patterns.csv"):
        path_m = write.frame(one.zenith_deg, one.azimuth_deg)[0] @ origin_m - distance_m
        fields = one.field.T * np.exp(1j * write.WAVENUMBER * one.frequency_hz / 1.6e9 * path_m)[:, None]
        header, *own = (
            write.write_table(tmp_path, fields, one.zenith_deg, one.azimuth_deg, one.frequency_hz)
            .read_text()
            .splitlines(True)
        )
        rows += own
    (tmp_path / "patterns.csv").write_text("".join([header, *rows]))
    arrays = [sdenv.Array(patterns=name, touchstone="ring-6") for name in (tmp_path / "patterns.csv", "ring-6")]
    np.testing.assert_allclose(*(dbi(one, [3, 100, 222], 81, frequency_hz=1.59e9) for one in arrays), atol=0.03)
    assert ["reference distance" in one.conventions[-1] for one in arrays] == [True, False]


def test_arrays_on_a_ground_plane(tmp_path):
    monopoles = sdenv.Array(patterns=SOLVERS / "monopoles.csv", touchstone=SOLVERS / "monopoles.s4p")
    np.testing.assert_allclose(dbi(monopoles, 0, [90, 87]), [14.73, 14.68], atol=0.02)
    assert not monopoles.max_gain(0, [90.1, 135, 180]).any()
    assert monopoles.performance(monopoles.excitation(0)).efficiency > 0.8
    assert_is_the_array(sdenv.Array(patterns=write.write_nec(tmp_path, "ground")), "ground")


@pytest.mark.parametrize(
    "axes", [[[0, 1, 0], [0, 0, 1], [1, 0, 0]], [[0, 0, 1], [0, 1, 0], [-1, 0, 0]], np.diag([1, -1, -1])]
)
def test_a_ground_plane_across_any_axis(axes, tmp_path):
    """The monopoles are sampled in coordinates whose x, y and z are the columns of ``axes``."""
    ports = {"touchstone": shutil.copy(SOLVERS / "monopoles.s4p", tmp_path)}
    upright = sdenv.Array(patterns=SOLVERS / "monopoles.csv", **ports)
    zenith, azimuth = (grid.ravel() for grid in np.meshgrid(np.arange(0, 181.0, 10), np.arange(0, 360.0, 10)))
    direction, *units = (vectors @ np.transpose(axes) for vectors in write.frame(zenith, azimuth))
    angles = np.degrees([np.arccos(direction[:, 2].clip(-1, 1)), np.arctan2(direction[:, 1], direction[:, 0])])
    antenna = upright._at(None)
    e_theta = antenna.response(angles[1], angles[0])[0] @ antenna.modes.to_elements[0].T @ antenna.coupling[0]
    shares = np.transpose([np.sum(write.frame(*angles)[1] * unit, -1) for unit in units])
    array = sdenv.Array(patterns=write.write_table(tmp_path, e_theta.T[..., None] * shares, zenith, azimuth), **ports)
    x, y, z = write.frame([63.0], [17.0])[0][0] @ axes
    there = np.degrees(np.arctan2(y, x)), np.degrees(np.arccos(z))
    assert array.max_gain(*there) + array.max_gain(*there, "phi") == pytest.approx(upright.max_gain(17, 63), rel=0.015)
