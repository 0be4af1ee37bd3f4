"""Coupling, judged by full-wave simulations, and the pattern formats."""

import pickle

import numpy as np
import pytest
from pattern_files import ARRAYS, array, shortfall_db, truth, write_cst, write_hfss, write_table
from support import element_channels, first_step, fullwave, make, make_vec

import sdenv
from sdenv import baselines
from sdenv.antenna.models.elements import mutual_impedance


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize(
    ("source", "limit_db"), [("_patterns.csv", 0.1), ("_coupling.csv", 0.1), (".s{}p", 0.3), (None, 0.3)]
)
def test_excitation_is_near_the_fullwave_optimum(name, source, limit_db):
    coupling = fullwave(f"dipoles_{name}{source.format(ARRAYS[name][0])}") if source else "induced-emf"
    assert 0 <= shortfall_db(name, array(name, coupling).excitation(0)) < limit_db


@pytest.mark.parametrize("name", ARRAYS)
def test_figures_of_merit_match_the_fullwave_ones(name):
    (patterns, s), fitted = truth(name), array(name, fullwave(f"dipoles_{name}_patterns.csv"))
    drive = fitted.excitation(0)
    merit, field = fitted.performance(drive), abs(patterns[0] @ drive) ** 2
    assert merit.realised_gain == pytest.approx(field / np.vdot(drive, drive).real, rel=2e-3)
    assert merit.gain == pytest.approx(field / (np.vdot(drive, drive) - np.vdot(s @ drive, s @ drive)).real, rel=0.025)
    assert merit.gain == pytest.approx(merit.directivity * merit.efficiency) == pytest.approx(fitted.max_gain())
    assert fitted.fit.residual < 2e-4
    assert fitted.fit.condition == pytest.approx(
        {"m4_d010": 175, "m4_d020": 15, "m8_d020": 1.3e3, "m20_d025": 8e6}[name], rel=0.05
    )


def test_plain_steering_has_a_sensitivity_of_one_over_m():
    assert sdenv.Array(10, 0.5).performance(np.ones(10), 90).sensitivity == pytest.approx(0.1)


def test_mutual_impedance_of_half_wave_dipoles():
    np.testing.assert_allclose(mutual_impedance([0.25, 0.5]), [40.8 - 28.3j, -12.5 - 29.9j], atol=0.06)


def test_noisy_patterns_get_a_stronger_ridge(tmp_path):
    patterns = truth("m20_d025")[0][:-1]
    noise = np.random.default_rng(0).normal(size=(*patterns.shape, 2)).view(complex)[..., 0]
    fitted = array("m20_d025", write_table(tmp_path / "noisy.csv", patterns + 0.01 * noise * patterns.std() / 2**0.5))
    assert fitted.fit.ridge == pytest.approx(0.01, rel=0.2)
    assert shortfall_db("m20_d025", fitted.excitation()) < 0.3


def test_an_asymmetric_matrix_is_fitted_the_right_way_round(tmp_path):
    coupling = np.eye(4) + 0.4j * np.eye(4, k=1)
    steering = np.exp(2j * np.pi * 0.3 * np.outer(np.cos(np.radians(np.arange(0, 360, 2))), np.arange(4)))
    with pytest.warns(UserWarning, match="not that of a reciprocal array"):
        fitted = sdenv.Array(4, 0.3, coupling=write_table(tmp_path / "p.csv", steering @ coupling), trust_files=True)
    np.testing.assert_allclose(fitted.coupling_matrix(), coupling, atol=1e-6)
    assert abs(steering[0] @ coupling @ fitted.excitation()) ** 2 == pytest.approx(fitted.max_gain())


def test_hfss_and_cst_give_the_tables_matrix(tmp_path_factory):
    patterns, places = truth("m4_d020")[0], 0.2 * 0.18737029 * np.arange(4)
    expected = array("m4_d020", fullwave("dipoles_m4_d020_patterns.csv")).coupling_matrix()
    turned = np.roll(patterns[:-1], 45, axis=0)[np.arange(181) % 180]
    sources = (
        write_hfss(tmp_path_factory.mktemp("x"), patterns, [(x, 0) for x in places]),
        write_hfss(tmp_path_factory.mktemp("y"), turned, [(0, y) for y in places]).parent,
        write_cst(tmp_path_factory.mktemp("cst"), patterns),
    )
    for source in sources:
        np.testing.assert_allclose(array("m4_d020", source).coupling_matrix(), expected, atol=1e-4)


def test_directional_elements_are_fitted_against_their_mean_pattern(tmp_path):
    phi = np.radians(np.arange(0, 361, 2))[:, None]
    patterns = (1 + np.sin(phi)) * np.exp(1j * np.pi * np.cos(phi) * np.arange(4))
    with pytest.warns(UserWarning, match="directional"):
        made = sdenv.Array(4, 0.5, coupling=write_hfss(tmp_path, patterns, [(0.093685145 * n, 0) for n in range(4)]))
    np.testing.assert_allclose(made.coupling_matrix(), np.eye(4), atol=1e-4)


def test_unusable_patterns_are_refused_for_the_true_reason(tmp_path_factory):
    patterns, table = truth("m4_d020")[0], fullwave("dipoles_m4_d020_patterns.csv")
    square = write_hfss(tmp_path_factory.mktemp("a"), patterns, [(0, 0), (0.03, 0), (0, 0.03), (0.03, 0.03)])
    wider = write_hfss(tmp_path_factory.mktemp("b"), patterns, [(0.05 * n, 0) for n in range(4)])
    directivity = write_cst(tmp_path_factory.mktemp("c"), patterns, "Dir.")
    for source, cause in (
        (square, "not a linear array"),
        (wider, "0.2669 wavelengths"),
        (directivity, "no relative amplitudes"),
    ):
        with pytest.raises(ValueError, match=cause):
            array("m4_d020", source)
    with pytest.raises(ValueError, match="wrong port count"):
        sdenv.Array(5, 0.2, coupling=table)
    with pytest.raises(ValueError, match="frequency out of range"):
        sdenv.Array(4, 0.2, coupling=table, carrier_hz=2e9)
    with pytest.raises(ValueError, match="residual"):
        sdenv.Array(4, 0.6, coupling=table)


def test_touchstone_references_and_interpolation(tmp_path):
    z = np.array([[70 + 10j, 40 - 25j], [40 - 25j, 60 - 5j]])

    def write(name, ohm, slope):
        points = (
            (f, (z - ohm * np.eye(2)) @ np.linalg.inv(z + ohm * np.eye(2)) + slope * (f - 1.6)) for f in (1.5, 1.7)
        )
        rows = "".join(f"{f} {' '.join(map(str, s.ravel().view(float)))}\n" for f, s in points)
        (tmp_path / name).write_text(f"# GHz S RI R {ohm}\n{rows}")
        return sdenv.Array(2, 0.25, coupling=tmp_path / name)

    expected = np.linalg.inv(z + 50 * np.eye(2))
    for made in (write("a.s2p", 50, 0), write("b.s2p", 75, 0), write("c.S2P", 50, 0.5)):
        np.testing.assert_allclose(made.coupling_matrix() / made.coupling_matrix()[0, 0], expected / expected[0, 0])
    assert not np.allclose(made.coupling_matrix(frequency_hz=1.65e9), made.coupling_matrix(), atol=0.01)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.s1p", b"# GHz S RI R 50\n1.6 0 0\n", "wrong port count"),
        ("a.s2p", b"# GHz S RI R 50\n2.6 0 0 0 0 0 0 0 0\n", "frequency out of range"),
        ("a.s2p", b"# GHz S RI R 50\n1.6 0.8 0 0.8 0 0.8 0 0.8 0\n", "not passive"),
        ("a.s2p", b"# GHz S RI R 50\n1.6 0.1 0 0.1 0 0.1", "cut short"),
        ("a.s2p", pickle.dumps({"a": 1}), "not a text file"),
    ],
)
def test_unusable_touchstone_files(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        sdenv.Array(2, 0.25, coupling=tmp_path / name)


def test_a_known_coupling_changes_no_rate():
    assert first_step(make(coupling="induced-emf"), "rzf")["se"] == first_step(make(), "rzf")["se"]


@pytest.mark.parametrize("source", ["dipoles_m8_d020.s8p", "dipoles_m8_d020_patterns.csv"])
def test_charging_reflection_leaves_the_realised_gain(source):
    fields = {
        "elements": 8,
        "spacing": 0.2,
        "element": "dipole",
        "coupling": fullwave(source),
        "charge_reflection": True,
    }
    env = make(users=1, subcarriers=1, snr_db=0, **fields)
    made = env.unwrapped.scenario.array()
    sinr = first_step(env, "rinsp", {"azimuth_deg": [[0]], "gain": [[1]]})["sinr"].item()
    assert sinr == pytest.approx(made.performance(made.excitation()).realised_gain)
    assert sinr < 0.15 * made.max_gain()


@pytest.mark.filterwarnings("ignore:with this coupling matrix")
def test_a_wrong_belief_about_coupling_drives_the_true_array():
    fields = {"elements": 4, "spacing": 0.2, "users": 1, "subcarriers": 1, "snr_db": 0}
    coupling = np.eye(4) + 0.4j * np.eye(4, k=1)
    env = make(coupling=coupling, assumed_coupling="none", trust_files=True, **fields)
    expected = env.unwrapped.scenario.array().performance(sdenv.Array(4, 0.2, "copper").excitation()).gain
    assert first_step(env, "rinsp", {"azimuth_deg": [[0]], "gain": [[1]]})["sinr"].item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("errors", "variance"),
    [
        ({"phase_error_deg": 2}, np.radians(2) ** 2),
        ({"amplitude_error_db": 0.3}, (0.3 / 8.686) ** 2),
        ({"coupling_error": 0.03}, 0.03**2),
    ],
)
def test_errors_fill_a_null_as_theory_says(errors, variance):
    """Independent errors leak variance × ‖w‖² to a user who was nulled."""
    env = make_vec(lanes=3000, elements=16, spacing=0.5, loss=0, users=2, subcarriers=1, snr_db=120, **errors)
    sinr = first_step(env, "zf", {"azimuth_deg": [[90], [60]], "gain": [[1], [1]]})["sinr"]
    assert np.mean(16 / sinr) == pytest.approx(variance, rel=0.06)


def test_quantised_weights_against_plain_rounding():
    env = make(elements=8, users=1, subcarriers=1, weight_bits=4, snr_db=0)
    action, _ = baselines.RINSP(env).predict(env.reset(seed=0)[0])
    parts, h = env.unwrapped.port_drives(action).ravel().view(float), element_channels(env).ravel()
    w = np.round(7 * parts / abs(parts).max()).view(complex)
    z_r = np.sinc(0.5 * np.subtract.outer(np.arange(8), np.arange(8))) + env.unwrapped.scenario.array().loss * np.eye(8)
    assert env.step(action)[4]["sinr"].item() == pytest.approx(abs(h @ w) ** 2 / (w.conj() @ z_r @ w).real)


def test_a_coupling_matrix_that_creates_power_is_refused_where_its_scale_matters():
    tenfold = 10 * np.eye(20)
    make(coupling=tenfold)
    make(coupling=sdenv.Array(coupling="induced-emf").coupling_matrix(), csi="fca")
    for fields in ({"csi": "fca"}, {"charge_reflection": True}):
        with pytest.raises(ValueError, match=r"can accept 201 times the incident power.*dividing it by 14\.2"):
            make(coupling=tenfold, **fields)
        make(coupling=tenfold / 14.2, **fields)
    with pytest.raises(ValueError, match="flatters realised gain"):
        sdenv.Array(coupling=tenfold).performance(np.ones(20))
    with pytest.warns(UserWarning, match="flatters realised gain"):
        sdenv.Array(coupling=tenfold, trust_files=True).performance(np.ones(20))
