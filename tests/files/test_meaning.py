"""Files in the forms that engineers report are read for what they mean, or say what is doubtful."""

import itertools
import json
import shutil

import numpy as np
import pytest
from channel_files import AZIMUTH, DELAY, GAIN, ZENITH, write_deepmimo
from pattern_files import VOLTS, array, shortfall_db, truth, write_cst, write_ffe, write_ffs, write_table
from scipy.io import savemat
from skrf.network import s2z, z2s
from support import DATA, element_channels, fullwave, make

import sdenv
from sdenv.files.patterns.formats import read_patterns
from sdenv.files.touchstone import read_touchstone

DOUBTFUL = DATA / "doubtful"


def four(source, **settings):
    return sdenv.Array(4, 0.2, "copper", element="dipole", coupling=source, **settings)


def assert_right(made):
    """Its drive is the best one, and it knows that drive's realised gain."""
    drive = made.excitation(0)
    realised = abs(truth("m4_d020")[0][0] @ drive) ** 2 / np.vdot(drive, drive).real
    assert shortfall_db("m4_d020", drive) < 0.15
    assert made.performance(drive).realised_gain == pytest.approx(realised, rel=0.08)


@pytest.mark.parametrize("name", ["cst_wires_along_y", "cst_efield_half_watt", "mixed_mode.ts"])
def test_files_that_say_enough_are_read_rightly(name):
    assert_right(four(DOUBTFUL / name))


@pytest.mark.parametrize("name", ["two_centred.csv", "two_port_lower.ts"])
def test_two_elements(name):
    accepted = np.array([[0.01907 + 0.03962j, 0.39163 - 0.18307j], [0.39163 - 0.18307j, 0.01907 + 0.03962j]])
    drive = sdenv.Array(2, 0.2, "copper", element="dipole", coupling=DOUBTFUL / name).excitation(0)
    field = abs(np.array([1.13685 + 0.47952j, -1.2932 + 0.93303j]) @ drive) ** 2
    assert 10 * np.log10(field / np.sum(abs(drive) ** 2 - abs(accepted @ drive) ** 2)) == pytest.approx(7.0, abs=0.1)


def test_each_doubt_names_the_setting_that_mends_it(tmp_path):
    patterns = truth("m4_d020")[0][:-1]
    for source, hint, setting in (
        (DOUBTFUL / "conjugated_centred.csv", "time_convention='-jwt'", {"time_convention": "-jwt"}),
        (write_table(tmp_path / "first.csv", patterns.conj()), "time_convention='-jwt'", {"time_convention": "-jwt"}),
        (write_table(tmp_path / "volts.csv", patterns * VOLTS), "set stimulus_w", {"stimulus_w": 1}),
        (write_table(tmp_path / "y.csv", np.roll(patterns, 45, 0)), "array_axis='y'", {"array_axis": "y"}),
    ):
        with pytest.raises(ValueError, match=f"{hint}.*trust_files=True"):
            four(source)
        with pytest.warns(UserWarning, match=hint):
            four(source, trust_files=True)
        assert_right(four(source, **setting))
    with pytest.raises(ValueError, match="reverse order"):
        four(write_table(tmp_path / "reversed.csv", patterns[:, ::-1]))


@pytest.mark.parametrize(
    ("name", "size", "spacing", "true"),
    [("m8_d020", 8, 0.25, 0.2), ("m4_d010", 4, 0.25, 0.1), ("m20_d025", 20, 0.3, 0.25)],
)
@pytest.mark.parametrize("suffix", ["_patterns.csv", ".s{}p"])
def test_a_wrong_spacing_is_found(name, size, spacing, true, suffix):
    spacing *= 1.6 if "s{" in suffix else 1  # S shows it less sharply
    with pytest.raises(ValueError, match="spacing=") as refusal:
        sdenv.Array(size, spacing, coupling=fullwave(f"dipoles_{name}{suffix.format(size)}"))
    assert float(str(refusal.value).split("spacing=")[1].split()[0].rstrip(".")) == pytest.approx(true, rel=0.1)


def test_trust_reaches_an_environments_true_and_assumed_coupling():
    line = {"elements": 4, "spacing": 0.2, "users": 2}
    for field in ("coupling", "assumed_coupling"):
        fields = line | {field: DOUBTFUL / "conjugated_centred.csv"}
        with pytest.raises(ValueError, match="time_convention='-jwt'"):
            make(**fields)
        with pytest.warns(UserWarning, match="time_convention='-jwt'"):
            assert make(**fields, trust_files=True).unwrapped.scenario.to_dict()["trust_files"]


@pytest.mark.parametrize("scale", [1e-12, 1e4])
def test_fields_of_an_impossible_gain_need_their_stimulus(scale, tmp_path):
    source = write_table(tmp_path / "p.csv", truth("m4_d020")[0][:-1] * VOLTS * scale)
    for fields in ({"coupling": source, "elements": 4, "spacing": 0.2}, {"patterns": source, "matching": "none"}):
        with pytest.raises(ValueError, match=r"highest gain is -?\d+ dBi.*set stimulus_w"):
            sdenv.Array(**fields)
    assert_right(four(source, stimulus_w=scale**2))


def test_other_mistakes(tmp_path):
    with pytest.raises(ValueError, match=r"covers 1\.8 to 1\.8 GHz"):
        four(DOUBTFUL / "cst_at_1p8ghz")
    with pytest.raises(ValueError, match="feed lines"):
        four(DOUBTFUL / "cable_quarter_wave.s4p")
    with pytest.warns(UserWarning, match="feed lines"):
        four("none", touchstone=DOUBTFUL / "cable_quarter_wave.s4p", trust_files=True)
    (write_cst(tmp_path, truth("m4_d020")[0]) / "port 5.txt").write_text("no header here")
    with pytest.warns(UserWarning, match=r"port 5\.txt in it is not used"):
        four(tmp_path)
    with pytest.warns(UserWarning, match="stimulus_w has no effect"):
        four(DOUBTFUL / "cst_wires_along_y", stimulus_w=1)
    (tmp_path / "book.xlsx").write_bytes(b"PK\x03\x04" + bytes(40))
    with pytest.raises(ValueError, match="save the sheet as CSV"):
        four(tmp_path / "book.xlsx")


@pytest.mark.parametrize("name", ["m4_d010", "m8_d020", "m20_d025"])
@pytest.mark.parametrize("element", ["isotropic", "dipole"])
def test_good_files_load_without_a_warning(name, element, tmp_path):
    (patterns, _), rng, size = truth(name), np.random.default_rng(0), len(truth(name)[1])
    uneven = patterns[:-1] * np.exp(rng.normal(0, 0.03, (size, 2)).view(complex).T)  # as unlike feeds make them
    noisy = uneven + 0.02 * patterns.std() * rng.standard_normal((*uneven.shape, 2)).view(complex)[..., 0]
    for source in (write_table(tmp_path / "p.csv", noisy), fullwave(f"dipoles_{name}.s{size}p")):
        assert sdenv.Array(size, int(name[-3:]) / 100, element=element, coupling=source).max_gain() > size


def test_feko_and_cst_sources_give_the_tables_matrix(tmp_path):
    patterns, expected = truth("m4_d020")[0], four(fullwave("dipoles_m4_d020_patterns.csv")).coupling_matrix()
    (tmp_path / "cst").mkdir()
    unscaled = write_ffe(tmp_path / "b.ffe", patterns, "Directivity")
    sources = write_ffs(tmp_path / "cst", patterns, (1.6e9, 1.61e9)), write_ffe(tmp_path / "a.ffe", patterns)
    for made in (*map(four, sources), four(unscaled, stimulus_w=2.5e-3)):
        np.testing.assert_allclose(made.coupling_matrix(), expected, atol=1e-4)
    with pytest.raises(ValueError, match="set stimulus_w"):
        four(unscaled)


def cst_named(folder, template, labels):
    """A copy of four ports' exports for each of the ``labels``."""
    for port, file in enumerate(sorted((DOUBTFUL / "cst_efield_half_watt").iterdir()), 1):
        for label in labels:
            shutil.copy(file, folder / template.format(port=port, label=label))
    return folder


@pytest.mark.parametrize(
    ("template", "labels"),
    [
        ("farfield (f={label}) [{port}].txt", ["1590", "1610"]),
        ("5GHz design (f={label}) [{port}].txt", ["1.59", "1.61"]),
        ("port{port}_{label}.txt", ["1.59GHz", "1.61GHz"]),
        ("{label}-{port}.txt", ["1590 MHz", "1p61ghz"]),
    ],
)
def test_a_cst_folder_may_hold_several_frequencies(template, labels, tmp_path):
    assert_right(four(cst_named(tmp_path, template, labels)))


@pytest.mark.parametrize("labels", [["1.59", "1.61"], ["1590", "1610"]])
def test_frequencies_without_a_unit_are_no_further_ports(labels, tmp_path):
    with pytest.raises(ValueError, match="differ in a frequency as well as in the port"):
        read_patterns(cst_named(tmp_path, "port{port}_{label}.txt", labels))


def test_ports_may_be_named_by_row_and_column(tmp_path):
    (patterns,) = read_patterns(cst_named(tmp_path, "element_{label}_{port}.txt", [1, 2]))
    assert patterns.field.shape[-1] == 8


def test_a_pattern_table_in_decibels_with_named_ports(tmp_path):
    patterns = truth("m20_d025")[0][:-1]
    rows = [
        f"P{port + 1},1.6,0,{2 * i},{20 * np.log10(abs(e))},{np.angle(e, deg=True)}"
        for (i, port), e in np.ndenumerate(patterns)
    ]
    (tmp_path / "p.csv").write_text(
        "\n".join(["port,freq_ghz,elevation_deg,azimuth_deg,gain_db,phase_deg", *sorted(rows)])
    )
    assert shortfall_db("m20_d025", array("m20_d025", tmp_path / "p.csv").excitation()) < 0.1


def touchstone_forms():
    hertz, s, *_ = read_touchstone(fullwave("dipoles_m4_d020.s4p"), 4)
    z = s2z(s, 50)

    def body(matrices, lower=False, after=""):
        def rows(m):
            return (" ".join(map(str, row[: i + 1 if lower else None].copy().view(float))) for i, row in enumerate(m))

        return "".join(f"{f / 1e9} " + "\n".join(rows(m)) + "\n" + after for f, m in zip(hertz, matrices, strict=True))

    def second(kind, more, data, ports=4):
        return f"[Version] 2.0\n# GHz {kind} RI R 50\n[Number of Ports] {ports}\n{more}[Network Data]\n{data}[End]\n"

    yield "z.z4p", "# GHz Z RI R 50\n" + body(z / 50), s
    yield "y.y4p", "# GHz Y RI R 75\n" + body(np.linalg.inv(z) * 75), s
    yield "y.ts", second("Y", "", body(np.linalg.inv(z))), s
    yield "references.ts", second("S", "[Reference] 30 50\n75 100\n", body(z2s(z, [30, 50, 75, 100]))), s
    yield "information.ts", second("S", "[Begin Information]\nany\n[End Information]\n", body(s)), s
    yield "reordered.s4p", "! Port impedance: 50 ohm\n# R 50 RI S GHz\n" + body(s), s
    yield (
        "hfss.s4p",
        "# GHz S RI\n" + body(z2s(z, 40 - 25j, s_def="traveling"), after="! Port Impedance" + " 40 -25" * 4 + "\n"),
        s,
    )
    pair = z2s(z[:, :2, :2], 50)
    yield "lower.ts", second("S", "[Two-Port Data Order] 21_12\n[Matrix Format] Lower\n", body(pair, True), 2), pair


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    list(touchstone_forms()),
    ids=lambda x: x if len(x) < 20 and isinstance(x, str) else "",
)
def test_every_touchstone_form_gives_one_s(name, text, expected, tmp_path):
    (tmp_path / name).write_text(text)
    np.testing.assert_allclose(read_touchstone(tmp_path / name, expected.shape[1])[1], expected, atol=1e-4)


def test_touchstone_ports_that_are_named_out_of_order(tmp_path):
    names = "".join(f"! Port[{n + 1}] = Feed{label}\n" for n, label in enumerate([1, 10, 2, 3]))
    (tmp_path / "a.s4p").write_text(names + fullwave("dipoles_m4_d020.s4p").read_text())
    with pytest.raises(ValueError, match=r"not their names': Feed1, Feed10.*delete the comments"):
        four(tmp_path / "a.s4p")


COLUMNS = {"user": np.indices((2, 3))[0], "azimuth_deg": AZIMUTH, "zenith_deg": ZENITH, "delay_s": DELAY}
COLUMNS |= {"gain_re": GAIN.real, "gain_im": GAIN.imag}


def table(folder, without=(), **more):
    columns = {name: values for name, values in COLUMNS.items() if name not in without} | more
    np.savetxt(folder / "paths.txt", np.transpose([np.ravel(c) for c in columns.values()]), header=" ".join(columns))
    return folder / "paths.txt"


def channels(source, **fields):
    env = make(channel=source, users=2, **fields)
    env.reset(seed=0)
    return element_channels(env)


@pytest.fixture(scope="module")
def expected():
    env = make(users=2)
    scale = np.median(np.sum(np.abs(GAIN) ** 2, -1)) ** -0.5
    env.reset(options={"paths": {"azimuth_deg": AZIMUTH, "zenith_deg": ZENITH, "delay_s": DELAY, "gain": GAIN * scale}})
    return pytest.approx(element_channels(env), abs=1e-7)


@pytest.mark.parametrize(
    ("without", "more"),
    [
        ((), {"path_id": DELAY, "aoa_deg": DELAY, "tx": 0 * DELAY}),
        (["zenith_deg"], {"theta_deg": ZENITH}),
        (["zenith_deg"], {"elevation_deg": 90 - ZENITH}),
        (["zenith_deg", "azimuth_deg"], {"theta_rad": np.radians(ZENITH), "phi_rad": np.radians(AZIMUTH)}),
        (["gain_re", "gain_im"], {"power_db": 20 * np.log10(abs(GAIN)), "phase_deg": np.angle(GAIN, deg=True)}),
        (["delay_s"], {"delay_ns": 1e9 * DELAY}),
    ],
)
def test_a_path_tables_other_names(without, more, expected, tmp_path):
    assert channels(table(tmp_path, without, **more)) == expected


@pytest.mark.parametrize(
    ("without", "more", "cause"),
    [
        ((), {"azimuth_deg": np.radians(AZIMUTH), "zenith_deg": np.radians(ZENITH)}, "seem to be radians.*_rad"),
        ((), {"azimuth_deg": 0 * AZIMUTH, "zenith_deg": 0 * ZENITH + 1.5708}, "seem to be radians"),
        (["gain_re", "gain_im"], {"gain_db": abs(GAIN), "phase_deg": np.angle(GAIN)}, "column phase_rad"),
        (["zenith_deg"], {"tilt": ZENITH}, "unknown column 'tilt'; if it is one of zenith_deg.*note_tilt"),
    ],
)
def test_a_path_table_that_may_be_misread_is_refused(without, more, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        channels(table(tmp_path, without, **more))


def test_small_angles_can_be_stated_to_be_degrees(tmp_path):
    small = AZIMUTH / 100
    stated = channels(table(tmp_path, ["zenith_deg"], azimuth_deg=small + 360))
    np.testing.assert_allclose(stated, channels(table(tmp_path, azimuth_deg=small, zenith_deg=0 * small + 90)))


def test_a_column_that_repeats_another_is_only_reported(expected, tmp_path):
    with pytest.warns(UserWarning, match="nothing is made of its column elevation_deg"):
        assert channels(table(tmp_path, elevation_deg=90 - ZENITH, note_snr=DELAY)) == expected


def test_units_may_stand_in_brackets(expected, tmp_path):
    _, *rows = table(tmp_path).read_text().replace(" ", ",").splitlines()
    header = "User,Azimuth (°),Zenith [deg],Delay (s),Gain (re),Gain (im)"
    (tmp_path / "p.csv").write_text("\n".join([header, *rows]), "utf-8")
    assert channels(tmp_path / "p.csv") == expected


@pytest.mark.parametrize("spelling", ["{:.7f}", "{:.4f}", "{:.3f}", "{:.5g}", "single"])
@pytest.mark.parametrize(
    ("zeniths", "azimuths"), [(range(-180, 181, 15), range(0, 180, 15)), (range(0, 181, 15), range(0, 361, 15))]
)
def test_rounded_radians_are_the_grid_of_degrees(spelling, zeniths, azimuths, tmp_path):
    def read(unit, write):
        lines = [f"port,freq_hz,theta_{unit},phi_{unit},re,im"]
        for zenith, azimuth in np.radians(list(itertools.product(zeniths, azimuths))):
            lines.append(f"1,1.6e9,{write(zenith)},{write(azimuth)},{np.sin(zenith):.9f},0")
        (tmp_path / "p.csv").write_text("\n".join(lines))
        (patterns,) = read_patterns(tmp_path / "p.csv")
        return patterns.zenith_deg, patterns.azimuth_deg, patterns.field

    rounded = read("rad", (lambda angle: float(np.float32(angle))) if spelling == "single" else spelling.format)
    np.testing.assert_equal(rounded, read("deg", lambda angle: round(np.degrees(angle))))


def test_a_quoted_cell_may_hold_a_line_break(expected, tmp_path):
    header, *rows = table(tmp_path).read_text().removeprefix("# ").replace(" ", ",").splitlines()
    (tmp_path / "p.csv").write_text("\n".join([f"note,{header}", *(f'"by the\n""wall"", left",{row}' for row in rows)]))
    assert channels(tmp_path / "p.csv") == expected


def sionna(path, form, gain_name="a"):
    def spread(values, antennas=(1, 1)):
        """The paths belong to the first antennas of the second transmitter."""
        full = np.ones((2, antennas[0], 2, antennas[1], 3), values.dtype)
        full[:, 0, 1, 0] = values
        return full

    raw = GAIN * np.exp(2j * np.pi * 1.6e9 * DELAY)
    geometry = {"tau": DELAY, "theta_t": np.radians(ZENITH), "phi_t": np.radians(AZIMUTH)}
    arrays = {name: spread(values)[:, 0, :, 0] for name, values in geometry.items()} | {"a": spread(raw)}
    arrays |= {
        "pair": {"a": np.array([spread(raw).real, spread(raw).imag])},
        "cir": {"a": spread(GAIN)[..., None].repeat(4, -1)},
        "cir without time": {"a": spread(GAIN), "tau": arrays["tau"] - arrays["tau"].min(-1, keepdims=True)},
        "antennas": {name: spread(values, (2, 4)) for name, values in (geometry | {"a": raw}).items()},
        "batch": {name: values[None] for name, values in (arrays | {"a": spread(raw)[..., None]}).items()},
        "degrees": {name: np.degrees(arrays[name]) for name in ("theta_t", "phi_t")},
    }[form]
    arrays[gain_name] = arrays.pop("a")
    np.savez(path, **arrays, frequency=1.6e9)
    return path


@pytest.mark.parametrize(
    ("form", "note"),
    [("pair", None), ("cir", None), ("antennas", "first antennas"), ("degrees", "as degrees")],
)
def test_sionnas_forms(form, note, expected, tmp_path, recwarn):
    assert channels(sionna(tmp_path / "p.npz", form), transmitter=1) == expected
    assert [note in str(one.message) for one in recwarn] == [True] * bool(note)


def test_cir_shows_itself_by_first_delays_of_zero(tmp_path):
    assert channels(sionna(tmp_path / "p.npz", "cir without time"), transmitter=1, subcarriers=1) == pytest.approx(
        channels(table(tmp_path), subcarriers=1)
    )


def test_the_gains_of_old_sionna_must_say_where_they_are_from(expected, tmp_path):
    with pytest.raises(ValueError, match="save a as a_paths or as a_cir"):
        channels(sionna(tmp_path / "p.npz", "batch"), transmitter=1)
    assert channels(sionna(tmp_path / "p.npz", "batch", "a_paths"), transmitter=1) == expected


def test_users_whose_paths_have_no_gain_are_left_out(expected, tmp_path):
    def with_padding(values):
        return np.insert(values, [0, 1], 0, axis=0)[:, None]

    raw = GAIN * np.exp(2j * np.pi * 1.6e9 * DELAY)
    arrays = {"a": raw, "tau": DELAY, "theta_t": np.radians(ZENITH), "phi_t": np.radians(AZIMUTH)}
    np.savez(tmp_path / "p.npz", **{name: with_padding(values) for name, values in arrays.items()}, frequency=1.6e9)
    assert channels(tmp_path / "p.npz") == expected


def test_deepmimo_from_matlab_holds_phase_lags(expected, tmp_path):
    settings = {"frequency": 1.6e9, "raytracer_name": "MATLAB Ray Tracing"}
    (write_deepmimo(tmp_path) / "params.json").write_text(json.dumps({"rt_params": settings}))
    savemat(tmp_path / "phase_t002_tx000_r000.mat", {"phase": -np.angle(GAIN, deg=True) % 360})
    assert channels(tmp_path, transmitter=1) == expected


def test_a_sites_sectors_are_transmitters_of_their_own(expected, tmp_path):
    both = {name: np.r_[0.5 * values if name != "user" else values, values] for name, values in COLUMNS.items()}
    source = table(tmp_path, **both, site=np.full(12, 2), sector=np.repeat([0, 1], 6))
    with pytest.raises(ValueError, match="set transmitter to one of 2/0, 2/1"):
        channels(source)
    assert channels(source, transmitter="2/1") == expected


def test_one_of_several_transmitters_is_chosen(expected, tmp_path):
    both = {name: np.r_[0.5 * values if name != "user" else values, values] for name, values in COLUMNS.items()}
    sources = (
        table(tmp_path, **both, tx=np.repeat([0, 1], 6)),
        sionna(tmp_path / "p.npz", "pair"),
        write_deepmimo(tmp_path),
    )
    for source in sources:
        assert channels(source, transmitter=1) == expected
        with pytest.raises(ValueError, match="set transmitter to one of"):
            channels(source)
        with pytest.raises(ValueError, match="no transmitter 5"):
            channels(source, transmitter=5)
    assert channels(tmp_path, transmitter="t002_tx000") == expected
