"""Arrays that are given by their patterns and S-parameters, against separate full-wave runs."""

import json

import numpy as np
import pytest
from support import DATA, SHIPPED, episode, first_step, fullwave, make, make_vec

import sdenv
from sdenv.directions import unit_vectors
from sdenv.files.patterns.formats import read_patterns
from sdenv.files.tables import format_csv
from sdenv.files.touchstone import read_touchstone

EXPECTED = json.loads((DATA / "shapes" / "expected.json").read_text())


def files(name):
    folder = SHIPPED if name == "ring" else DATA / "shapes"
    return {"patterns": folder / f"{name}_patterns.csv", "touchstone": next(folder.glob(f"{name}.s*p"))}


def directions(name):
    return EXPECTED[name]["azimuth_deg"], EXPECTED[name]["zenith_deg"]


def decibels(values):
    return 10 * np.log10(values)


def solved(name):
    """The patterns and S at the carrier."""
    (patterns,) = [one for one in read_patterns(files(name)["patterns"]) if one.frequency_hz == 1.6e9]
    hertz, scattering, *_ = read_touchstone(files(name)["touchstone"], patterns.field.shape[-1], linear=False)
    return patterns, scattering[list(hertz).index(1.6e9)]


def true_gains(name, drives):
    """What one drive for each direction achieves over accepted power, by the solver's own fields."""
    fields = np.array(EXPECTED[name]["etheta_re"]) + 1j * np.array(EXPECTED[name]["etheta_im"])
    accepted = np.sum(np.abs(drives) ** 2 - np.abs(drives @ solved(name)[1].T) ** 2, -1)
    return decibels(np.abs(np.sum(fields * drives, -1)) ** 2 / accepted)


def written(folder, patterns, field=None, scattering=None, keep=slice(None)):
    field, given = patterns.field if field is None else field, {"patterns": folder / "p.csv"}
    rows = [
        {"port": port, "freq_hz": 1.6e9, "theta_deg": patterns.zenith_deg[d], "phi_deg": patterns.azimuth_deg[d]}
        | dict(zip(("etheta_re", "etheta_im", "ephi_re", "ephi_im"), field[:, d, port].copy().view(float), strict=True))
        for d in np.arange(field.shape[1])[keep]
        for port in range(field.shape[2])
    ]
    given["patterns"].write_text(format_csv(rows))
    if scattering is not None:
        given["touchstone"] = folder / f"s.s{len(scattering)}p"
        lines = (" ".join(map(str, row.copy().view(float))) for row in scattering)
        given["touchstone"].write_text("# HZ S RI R 50\n1.6e9 " + "\n".join(lines))
    return given


@pytest.mark.parametrize("name", EXPECTED)
def test_gains_in_directions_off_the_grid(name):
    ideal, bare, truth = sdenv.Array(**files(name)), sdenv.Array(**files(name), matching="none"), EXPECTED[name]
    np.testing.assert_allclose(decibels(ideal.max_gain(*directions(name))), truth["max_gain_dbi"], atol=0.05)
    np.testing.assert_allclose(decibels(bare.max_gain(*directions(name))), truth["max_realised_gain_dbi"], atol=0.05)
    np.testing.assert_allclose(true_gains(name, ideal.excitation(*directions(name))), truth["max_gain_dbi"], atol=0.05)
    if "max_gain_phi_dbi" in truth:
        np.testing.assert_allclose(
            decibels(ideal.max_gain(*directions(name), "phi")), truth["max_gain_phi_dbi"], atol=0.05
        )


@pytest.mark.parametrize("task", ["Precoding", "Beamforming"])
@pytest.mark.parametrize(("matching", "budget"), [("ideal", "accepted"), ("none", "incident")])
@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.filterwarnings("ignore:this array sends next to nothing")
def test_rinsps_rates(name, matching, budget, task):
    truth = EXPECTED[name]
    paths = {key: np.reshape(truth[key], (3, 3)) for key in ("azimuth_deg", "zenith_deg")}
    paths["gain"] = np.array(truth["gain_re"]) + 1j * np.array(truth["gain_im"])
    env = make(task, **files(name), users=3, subcarriers=1, matching=matching)
    assert first_step(env, "rinsp", paths)["se"] == pytest.approx(truth["rinsp_se"][budget], abs=0.02)


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.parametrize("seed", range(2))
def test_noise_invents_no_supergain(name, seed, tmp_path):
    (patterns, scattering), rng = solved(name), np.random.default_rng(seed)

    def noisy(values, size):
        return values + size * 0.5**0.5 * rng.standard_normal((*values.shape, 2)).view(complex)[..., 0]

    array = sdenv.Array(**written(tmp_path, patterns, noisy(patterns.field, 0.01), noisy(scattering, 0.003)))
    np.testing.assert_allclose(decibels(array.max_gain(*directions(name))), EXPECTED[name]["max_gain_dbi"], atol=0.5)
    np.testing.assert_allclose(
        true_gains(name, array.excitation(*directions(name))), EXPECTED[name]["max_gain_dbi"], atol=0.3
    )
    assert "the data's noise" in array.checks[-1]


@pytest.mark.parametrize("name", ["grid", "ring", "dense"])
def test_positions_and_induced_emf_alone_give_nearly_the_best_drives(name):
    array = sdenv.Array(positions=EXPECTED[name]["positions"], loss="copper", element="dipole", coupling="induced-emf")
    np.testing.assert_allclose(
        true_gains(name, array.excitation(*directions(name))), EXPECTED[name]["max_gain_dbi"], atol=0.2
    )


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda field, s: (field * 2**0.5, s), "double stimulus_w"),
        (lambda field, s: (field * 60**0.5, s), "set stimulus_w=1"),
        (lambda field, s: (field[..., [1, 0, 2, 3, 4, 5]], s), "ports in the order"),
        (lambda field, s: (field / np.sqrt(1 - np.sum(np.abs(s) ** 2, 0)), s), "not directivity"),
        (lambda field, s: (field, s * np.exp(1j * np.add.outer(np.arange(6), np.arange(6)))), "reference planes"),
        (lambda field, s: (field, solved("ring")[1]), "different arrays"),
    ],
)
def test_files_that_disagree_name_the_likely_cause(mistake, cause, tmp_path):
    patterns, scattering = solved("grid")
    with pytest.raises(ValueError, match=cause):
        sdenv.Array(**written(tmp_path, patterns, *mistake(patterns.field, scattering)))


def test_patterns_that_are_too_weak_are_refused(tmp_path):
    patterns, scattering = solved("grid")
    lossy = written(tmp_path, patterns, patterns.field * 0.5**0.5, scattering)
    with pytest.raises(ValueError, match=r"0\.49. times the accepted"):
        sdenv.Array(**lossy)
    with pytest.warns(UserWarning, match=r"0\.49. times the accepted"):
        array = sdenv.Array(**lossy, trust_files=True)
    assert array.performance(np.ones(6)).efficiency == pytest.approx(0.5, abs=0.01)


def test_patterns_alone_say_what_they_lack():
    with pytest.warns(UserWarning, match="hold no ohmic loss"):
        array = sdenv.Array(patterns=files("dense")["patterns"])
    assert (
        np.min(true_gains("dense", array.excitation(*directions("dense"))) - EXPECTED["dense"]["max_gain_dbi"]) > -1.7
    )
    with pytest.warns(UserWarning, match="ohmic"), pytest.raises(ValueError, match="give touchstone too"):
        sdenv.Array(patterns=files("dense")["patterns"], matching="decoupling")


def test_a_single_cut_works_in_its_plane(tmp_path):
    patterns, scattering = solved("grid")
    given, whole = (
        written(tmp_path, patterns, None, scattering, patterns.zenith_deg == 90),
        sdenv.Array(**files("grid")),
    )
    with pytest.warns(UserWarning, match="covers only zenith 90° to 90°"):
        array, env = sdenv.Array(**given), make(**given, users=3, channel="around", csi="fca", covariance="averaged")
    np.testing.assert_allclose(array.max_gain([3, 77, 359]), whole.max_gain([3, 77, 359]), rtol=0.01)
    assert first_step(env, "greedy")["se"] > 10
    with pytest.raises(ValueError, match="needed at zenith 80°"):
        array.max_gain(0, 80)
    with pytest.raises(ValueError, match="nothing says what power"):
        sdenv.Array(patterns=given["patterns"])


def test_a_lines_cut_and_its_fit_agree():
    patterns, ports = fullwave("dipoles_m4_d020_patterns.csv"), fullwave("dipoles_m4_d020.s4p")
    with pytest.warns(UserWarning, match="covers only"):
        measured = sdenv.Array(patterns=patterns, touchstone=ports)
    fitted = sdenv.Array(4, 0.2, "copper", element="dipole", coupling=patterns)
    np.testing.assert_allclose(decibels(measured.max_gain([0, 45]) / fitted.max_gain([0, 45])), 0, atol=0.15)


def test_patterns_of_one_frequency_follow_s_over_the_band(tmp_path):
    one = sdenv.Array(**files("ring") | written(tmp_path, solved("ring")[0]), matching="none")
    three, hertz = sdenv.Array(**files("ring"), matching="none"), {"frequency_hz": 1.63e9}
    np.testing.assert_allclose(decibels(one.max_gain([0, 40], **hertz) / three.max_gain([0, 40], **hertz)), 0, atol=0.3)
    with pytest.raises(ValueError, match="frequency out of range"):
        one.max_gain(frequency_hz=1.64e9)


@pytest.mark.parametrize("form", ["hfss", "cst", "cst-negative"])
def test_every_format_gives_the_same_array(form, tmp_path):
    (patterns, _), whole = solved("slant"), sdenv.Array(**files("slant"))
    zenith, azimuth, field = patterns.zenith_deg, patterns.azimuth_deg, patterns.field / (2 * np.pi / 376.730313) ** 0.5
    places = np.array(EXPECTED["slant"]["positions"]) - EXPECTED["slant"]["positions"][0]
    index = ["Source Name File Name X Y Z"]
    for port, place in enumerate(places):
        own = field[..., port]
        if form == "hfss":
            own = own * np.exp(-2j * np.pi * unit_vectors(zenith, azimuth) @ place)
            np.savetxt(tmp_path / f"{port}.ffd", own.T.copy().view(float), header="0 180 19\n0 350 36", comments="")
            index.append(f"p{port} {port} {' '.join(str(x * 299792458 / 1.6e9) for x in place)}")
            continue
        angles = np.c_[zenith, azimuth]
        if form == "cst-negative":
            back = azimuth >= 180
            angles, own = np.where(back[:, None], np.c_[-zenith, azimuth - 180], angles), own * np.where(back, -1, 1)
            angles, own = angles[~back | (zenith > 0)], own[:, ~back | (zenith > 0)]
        columns = [part for one in own for part in (np.abs(one), np.angle(one, deg=True))]
        header = "Theta [deg.] Phi [deg.] Abs(E)[V/m] Abs(Theta)[V/m] Phase(Theta)[deg.] Abs(Phi)[V/m] Phase(Phi)[deg.]"
        np.savetxt(
            tmp_path / f"{port}.txt", np.c_[angles, columns[0], np.transpose(columns)], header=header, comments=""
        )
    if form == "hfss":
        (tmp_path / "exportelement.txt").write_text("\n".join(index))
    array = sdenv.Array(**files("slant") | {"patterns": tmp_path}, stimulus_w=1)
    for polarisation in ("theta", "phi"):
        gains = (one.max_gain(*directions("slant"), polarisation) for one in (array, whole))
        np.testing.assert_allclose(*gains, rtol=2e-3)


def test_a_distant_phase_origin_does_not_alias(tmp_path):
    patterns, scattering = solved("panel")
    shift = np.exp(2j * np.pi * unit_vectors(patterns.zenith_deg, patterns.azimuth_deg) @ [1, 2, 0])
    array = sdenv.Array(**written(tmp_path, patterns, patterns.field * shift[:, None], scattering))
    np.testing.assert_allclose(
        decibels(array.max_gain(*directions("panel"))), EXPECTED["panel"]["max_gain_dbi"], atol=0.05
    )


def test_a_path_reaches_the_ports_in_both_polarisations(tmp_path):
    patterns, _ = solved("slant")
    (row,) = np.flatnonzero((patterns.zenith_deg == 70) & (patterns.azimuth_deg == 40))
    (tmp_path / "paths.csv").write_text(
        "user,azimuth_deg,zenith_deg,gain_re,gain_im,gain_phi_re,gain_phi_im,delay_s\n0,40,70,0.6,0,0,0.8,0"
    )
    given = {"azimuth_deg": [[40]], "zenith_deg": [[70]], "gain": [[0.6]], "gain_phi": [[0.8j]]}
    for channel, options in (("end-fire", {"paths": given}), (tmp_path / "paths.csv", None)):
        env = make(**files("slant"), users=1, subcarriers=1, matching="none", channel=channel)
        env.reset(seed=0, options=options)
        drive = env.unwrapped.port_drives(np.zeros(3))[0, 0]
        received = np.abs([0.6, 0.8j] @ patterns.field[:, row] @ drive) ** 2
        assert env.step(np.zeros(3))[4]["sinr"].item() == pytest.approx(100 * received, rel=2e-3)
        assert received == pytest.approx(np.sum(np.abs([0.6, 0.8j] @ patterns.field[:, row]) ** 2), rel=2e-3)


@pytest.mark.parametrize(("model", "cross_polar_db"), [("cdl-b", 8), ("cdl-c", 7)])
def test_cdl_has_its_cross_polar_ratio_and_fades_in_both(model, cross_polar_db):
    env = make_vec(lanes=2, **files("slant"), users=2, subcarriers=1, channel=model, correlation=0)
    env.reset(seed=0)
    for _ in range(2):
        theta, phi = np.split(np.abs(episode(env).process.gain) ** 2, 2, -1)
        assert decibels(theta.sum() / phi.sum()) == pytest.approx(cross_polar_db, abs=0.5)
        episode(env).advance()


def test_an_array_that_the_channel_cannot_reach_is_reported(tmp_path):
    patterns, scattering = solved("grid")
    with pytest.warns(UserWarning, match="next to nothing in θ"):
        make(**written(tmp_path, patterns, patterns.field[::-1], scattering))
