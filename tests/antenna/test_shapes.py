"""Elements in any positions, the networks in front of them, and the commands that show and place them."""

import itertools

import mpmath as mp
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import check_grad
from scipy.special import j0
from support import COPPER, DATA, TASKS, downlink, episode, first_step, fullwave, make, make_vec, rough_actions
from typer.testing import CliRunner

import sdenv
from sdenv import baselines, differentiable
from sdenv.antenna.models.elements import mutual_impedance, staggered_impedance
from sdenv.antenna.models.layouts import distances
from sdenv.antenna.networks import matching
from sdenv.scripts.design import Capacity, design
from sdenv.scripts.main import app
from sdenv.scripts.sweep.runner import run_sweep

PRECODERS = ("mrt", "zf", "sp", "insp", "rinsp")
MATCHINGS = ("ideal", "decoupling", "per-port", "none")
DIPOLES = {"element": "dipole", "coupling": "induced-emf"}
SLANT = {"patterns": DATA / "shapes" / "slant_patterns.csv", "touchstone": DATA / "shapes" / "slant.s6p"}


def rates(env, paths):
    return [first_step(env, name, paths)["se"] for name in PRECODERS]


def some_paths(rng, users=3):
    angles = {"azimuth_deg": rng.uniform(0, 360, (users, 2)), "zenith_deg": rng.uniform(50, 130, (users, 2))}
    return angles | {"gain": rng.standard_normal((users, 2, 2)).view(complex)[..., 0]}


def test_a_line_given_as_positions_is_todays_line():
    line, placed = (
        make("Beamforming", loss=0, **f)
        for f in ({"spacing": 0.1}, {"positions": np.outer(np.arange(20) * 0.1, [1, 0])})
    )
    assert first_step(placed, "insp")["se"] == first_step(line, "insp")["se"]


@given(st.integers(0, 1000), st.sampled_from(["isotropic", "dipole"]), st.sampled_from([0.1, 0.3]), st.floats(1, 359))
def test_turning_the_array_with_its_paths_changes_nothing(seed, element, spacing, turn_deg):
    """The first is a line, which has its own exact code."""
    rng, fields = np.random.default_rng(seed), {"users": 3, "subcarriers": 2, "element": element}
    paths, turn = some_paths(rng), np.exp(1j * np.radians(turn_deg))
    for places in (spacing * np.arange(6) + 0j, rng.uniform(-0.5, 0.5, (6, 2)).view(complex)[:, 0]):
        before, after = (make(positions=np.c_[z.real, z.imag], **fields) for z in (places, places * turn))
        turned = paths | {"azimuth_deg": paths["azimuth_deg"] + turn_deg}
        np.testing.assert_allclose(rates(after, turned), rates(before, paths), atol=1e-6)


def exact(positions, loss, paths):
    """The five precoders' sum rates at 20 dB in 200-digit arithmetic, for isotropic elements."""
    with mp.workdps(200):
        places, size, users = [mp.matrix(row.tolist()) for row in positions], len(positions), len(paths["gain"])
        z = mp.matrix([[mp.sinc(2 * mp.pi * mp.norm(a - b)) for a in places] for b in places])
        h, z_r = mp.zeros(users, size), z + loss * mp.eye(size)
        for ((user, path), gain), m in itertools.product(np.ndenumerate(paths["gain"]), range(size)):
            phi, theta = (mp.radians(paths[name][user, path]) for name in ("azimuth_deg", "zenith_deg"))
            towards = mp.sin(theta) * mp.cos(phi), mp.sin(theta) * mp.sin(phi), mp.cos(theta)
            h[user, m] += complex(gain) * mp.expj(2 * mp.pi * mp.fdot(towards, places[m]))
        plain, superdirective, lossy = h.H, z**-1 * h.H, z_r**-1 * h.H
        for w in (
            plain,
            plain * (h * plain) ** -1,
            superdirective,
            *(w * (h * w) ** -1 for w in (superdirective, lossy)),
        ):
            link, cost = h * w, w.H * z_r * w
            got = np.array(
                [[float(abs(link[u, j]) ** 2 / cost[j, j].real) for j in range(users)] for u in range(users)]
            )
            yield np.log2(1 + np.diag(got) / ((got * (1 - np.eye(users))).sum(1) + users / 100)).sum()


@pytest.mark.parametrize("loss", [0, 1e-9, COPPER])
@pytest.mark.parametrize("spacing", [0.02, 0.06, 0.15, 0.4])
@pytest.mark.parametrize(("layout", "elements"), [("ring", 9), ("ring", 16), ("grid", 6), ("grid", 16)])
def test_rings_and_grids_are_exact_or_refused(layout, elements, spacing, loss):
    fields, paths = {"layout": layout, "elements": elements, "spacing": spacing}, some_paths(np.random.default_rng(1))
    try:
        env = make(**fields, loss=loss, users=3, subcarriers=1)
    except ValueError as error:
        assert ("float64 cannot hold" in str(error), loss < COPPER, spacing < 0.1) == (True, True, True)
    else:
        expected = list(exact(sdenv.Array(**fields, loss=loss).positions, loss, paths))
        np.testing.assert_allclose(rates(env, paths), expected, atol=1e-6)


def test_layouts_and_tables_of_positions(tmp_path):
    grid, ring = (sdenv.Array(6, 0.2, layout=layout).positions for layout in ("grid", "ring"))
    np.testing.assert_allclose(grid, [[x, y, 0] for y in (0, 0.2) for x in (0, 0.2, 0.4)])
    np.testing.assert_allclose([np.linalg.norm(ring, axis=1), np.diag(distances(ring)[np.r_[1:6, 0]])], 0.2)
    (tmp_path / "places.csv").write_text("X;Y\n0;0\n0,2;0\n0;0,3\n")
    (tmp_path / "s.toml").write_text('preset = "compact-aged"\npositions = "places.csv"')
    scenario = sdenv.Scenario.of(tmp_path / "s.toml")
    assert (scenario.elements, scenario.array().positions[2].tolist()) == (3, [0, 0.3, 0])
    listed = sdenv.Scenario.of(scenario, positions=grid)
    assert (listed.elements, sdenv.Scenario.of(listed.to_dict())) == (6, listed)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"positions": [[0, 0, 0], [0, 0, 0]]}, "0 and 1 are under"),
        ({"positions": [[0, 0, np.nan]]}, "finite x, y, z"),
        ({"positions": [0, 1]}, "a row of"),
        ({"positions": [[0, 0], [1, 0]], "elements": 3}, "leave elements out"),
        ({"positions": [[0, 0, 0], [0, 0, 0.2]], **DIPOLES}, "run into each other"),
        ({"layout": "grid", "rows": 3}, "do not fill 3"),
        ({"layout": "ring", "elements": 4, "coupling": fullwave("dipoles_m4_d020_patterns.csv")}, "patterns= takes"),
        ({"matching": "none"}, "needs the ports' S-parameters"),
        ({"matching": "none", "charge_reflection": True}, "already charges"),
        ({"scenario": "measured", "positions": [[0, 0]]}, "exclude positions"),
        ({"scenario": "measured", "coupling": "induced-emf"}, "coupling must be 'none'"),
        ({"scenario": "measured", "elements": 5}, "wrong port count"),
    ],
)
def test_an_impossible_array_names_the_cause(fields, cause):
    with pytest.raises(ValueError, match=cause):
        make(**fields)


def test_staggered_dipoles_against_closed_forms():
    apart = np.array([0.05, 0.2, 1.3])
    np.testing.assert_allclose(staggered_impedance(apart, 0 * apart), mutual_impedance(apart), rtol=1e-8)
    # The resistance is also the overlap of the two patterns
    across, along, cosine = np.array([0.3, 0.0]), np.array([0.4, 0.6]), np.linspace(-1, 1, 4001)[1:-1, None]
    pattern = np.cos(np.pi / 2 * cosine) ** 2 / (1 - cosine**2)
    waves = j0(2 * np.pi * across * np.sqrt(1 - cosine**2)) * np.cos(2 * np.pi * along * cosine)
    np.testing.assert_allclose(
        staggered_impedance(across, along).real, 60 * np.sum(pattern * waves, 0) / 2000, atol=0.02
    )


@pytest.mark.parametrize("kind", MATCHINGS[1:])
@pytest.mark.parametrize(
    "fields",
    [
        DIPOLES,
        {"scenario": "planar"},
        {"scenario": "measured"},
        SLANT,
        {"touchstone": fullwave("dipoles_m20_d025.s20p")},
    ],
)
def test_no_network_creates_power(fields, kind):
    antenna, ideal = (downlink(make(**fields, matching=one)).antenna for one in (kind, "ideal"))
    drives = np.linalg.svd(antenna.radiators().modes.beams(antenna.coupling.mT).mT)[2].conj()  # the extreme ones
    radiated, accepted, incident = antenna.cost(drives)
    assert np.all((radiated <= accepted * (1 + 1e-9)) & (accepted <= incident * (1 + 1e-9)))
    gain, best = (
        np.sum(np.abs(one.response(np.arange(9.0) * 40, np.full(9, 80.0))) ** 2, -1) for one in (antenna, ideal)
    )
    assert np.all(gain <= best * (1 + 1e-9))
    if kind == "decoupling":
        np.testing.assert_allclose([accepted[2], incident[2]], 1, rtol=1e-7)
        np.testing.assert_allclose(gain[2], best[2], rtol=1e-7)


@pytest.mark.parametrize(
    ("elements", "spacing", "ideal", "none"), [(20, 0.25, 39.3, 30.3), (10, 0.5, 23.9, 23.0), (20, 0.5, 35.1, 33.1)]
)
def test_the_front_ends_against_an_independent_implementation(elements, spacing, ideal, none):
    envs = [make(elements=elements, spacing=spacing, matching=kind, slots=1, **DIPOLES) for kind in MATCHINGS]
    se = [sdenv.evaluate([baselines.Greedy(env)], episodes=1500, bound=False)["greedy"]["se"] for env in envs]
    assert (se[0], se[3]) == pytest.approx((ideal, none), abs=0.5)
    assert se[3] < min(se[1:3]) <= max(se[1:3]) < se[0]


def test_pilots_pay_for_reflection_too():
    def error(kind):
        env = make_vec(lanes=40, csi="fca", subcarriers=1, paths=30, channel="uniform", matching=kind, **DIPOLES)
        env.reset(seed=0)
        now, modes = episode(env), downlink(env).modes
        miss = (now.csi.channel - now.process.channel) @ modes.to_elements.mT
        return np.mean(np.abs(miss) ** 2)

    assert error("decoupling") < 0.8 * error("none")


def test_the_per_port_gradient():
    rng = np.random.default_rng(0)
    problem = 0.2 * rng.standard_normal((2, 3, 6)).view(complex), rng.standard_normal((4, 2, 2, 6)).view(complex)
    value, slope = (lambda x, n=n: matching._negative_capacity(x, *problem)[n] for n in range(2))
    assert check_grad(value, slope, rng.standard_normal(6)) < 1e-5


ARRAYS = {
    "ring": {"layout": "ring", "elements": 5, **DIPOLES},
    "slant": SLANT | {"channel": "cdl-d"},
    "matched": {"elements": 5, "matching": "per-port", **DIPOLES},
    "measured, matched": {"preset": "measured", "matching": "decoupling"},
}
FLAWS = {
    "none": {},
    "csi": {"csi": "fca", "covariance": "averaged", "csi_delay": 1, "speed_mps": 3, "drift_deg_per_s": 9},
    "hardware": {"csi": "blind", "phase_error_deg": 3, "coupling_error": 0.01, "assumed_coupling": "none"},
}


@pytest.mark.parametrize("flaws", FLAWS)
@pytest.mark.parametrize("array", ARRAYS)
def test_every_task_backend_and_baseline_works_on_every_array(array, flaws):
    scenario, earned = ARRAYS[array] | FLAWS[flaws] | {"users": 3, "subcarriers": 2, "slots": 2}, {}
    for task in TASKS:
        fast, readable = (make_vec(task, 2, scenario, backend=backend) for backend in ("numba", "numpy"))
        actions = rough_actions(np.random.default_rng(0), fast.action_space.shape)
        (seen, info), (also_seen, expected) = ((env.reset(seed=0)[0], env.step(actions)[4]) for env in (fast, readable))
        np.testing.assert_allclose(*(np.hstack(list(one.values())) for one in (seen, also_seen)), atol=1e-5)
        np.testing.assert_allclose(info["rate"], expected["rate"], atol=1e-6)
        if task != "Scheduling":
            twin = differentiable.Simulator(scenario, task=task.lower(), num_envs=2)
            twin.reset(seed=0)
            np.testing.assert_allclose(twin.rates(torch.tensor(actions)), info["rate"], atol=1e-6)
        names = baselines.names(task.lower()) if flaws == "none" else ["wmmse-predict"] * (task == "Beamforming")
        earned[task] = {name: first_step(fast, name)["se"] for name in names}
        assert all(np.all(se > 0) for name, se in earned[task].items() if name != "random")
    for name in earned["Precoding"].keys() - {"random"}:
        np.testing.assert_allclose(earned["Beamforming"][name], earned["Precoding"][name], rtol=1e-3)


@pytest.mark.parametrize("array", ARRAYS)
def test_port_drives_achieve_what_the_environment_reports(array):
    env, paths = make(scenario=ARRAYS[array], users=1, subcarriers=1), {"azimuth_deg": [[25]], "gain": [[1]]}
    info = first_step(env, "rinsp", paths)
    antenna, drive = downlink(env).antenna, env.unwrapped.port_drives(np.zeros(3))
    cost = antenna.cost(drive)
    spent = cost.accepted if env.unwrapped.scenario.matching == "ideal" else cost.incident
    assert (spent.item(), cost.radiated.item()) == pytest.approx((1, info["efficiency"].item()), rel=1e-6)


def test_pictures_sweeps_and_the_array_command(tmp_path):
    env = make(scenario="measured", render_mode="rgb_array")
    first_step(env, "greedy")
    assert env.render().shape == (480, 960, 3)
    grid = 'patterns = ["ring-6"]\ntouchstone = ["ring-6"]\nmatching = ["ideal", "none"]'
    (tmp_path / "s.toml").write_text(f'policies = ["greedy"]\nepisodes = 2\n[set]\nslots = 1\n[grid]\n{grid}')
    assert run_sweep(tmp_path / "s.toml", tmp_path / "out", 1, None, None, lambda *_: None) == []
    words = ["array", *(f"--set={name}={path}" for name, path in SLANT.items()), "--plot", str(tmp_path / "a.png")]
    shown = CliRunner().invoke(app, words, catch_exceptions=False).output
    assert all(part in shown for part in ("6 ports", "phi (dBi)", "the whole sphere, in θ and φ", "power balance"))
    assert (tmp_path / "a.png").exists()


@pytest.mark.parametrize("fields", [{}, {"matching": "none", "channel": "cdl-d", **DIPOLES}])
def test_the_designs_gradient(fields):
    capacity = Capacity(sdenv.Scenario(elements=4, users=2, **fields), 0)
    value, slope = (lambda x, n=n: np.ravel(capacity(x.reshape(4, 2))[n]) for n in range(2))
    assert check_grad(lambda x: value(x)[0], slope, np.random.default_rng(0).uniform(-0.5, 0.5, 8)) < 1e-3


def test_a_design_keeps_its_limits_and_beats_a_line(tmp_path):
    out, fields = tmp_path / "layout.toml", {"elements": 5, "users": 4, "slots": 1}
    words = ["design", *(f"--set={k}={v}" for k, v in fields.items()), "--region=1", "--gap=0.15", "--starts=3"]
    assert CliRunner().invoke(app, [*words, f"--out={out}"], catch_exceptions=False).exit_code == 0
    places = sdenv.Scenario.of(out).array().positions
    assert (np.abs(places).max() <= 0.5, np.sort(distances(places))[:, 1].min() >= 0.15) == (True, True)
    placed, line = (
        sdenv.evaluate([baselines.Greedy(env)], bound=False) for env in (make(scenario=out), make(**fields))
    )
    assert placed["greedy"]["se"] > line["greedy"]["se"] + 1
    (tmp_path / "mine.toml").write_text("users = 2")
    with pytest.raises(ValueError, match="no earlier output of sdenv"):
        CliRunner().invoke(app, [*words, f"--out={tmp_path / 'mine.toml'}"], catch_exceptions=False)


def test_a_design_writes_classes_and_sites_as_toml(tmp_path):
    classes = [{"name": "a", "users": 1, "traffic": "xr"}, {"name": "b", "users": 1, "deadline_slots": None}]
    scenario = sdenv.Scenario.of("cell", users=2, elements=3, slots=2, classes=classes, deployment=[[0, 0]])
    design(scenario, region=1, gap=0.2, out=tmp_path / "a.toml", starts=1, seed=0, progress=lambda *_: None)
    written = sdenv.Scenario.of(tmp_path / "a.toml")
    assert (written.classes, written.deployment) == (scenario.classes, scenario.deployment)
