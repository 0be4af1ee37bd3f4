"""``sdenv design``: placing the elements for a scenario's users.

Each start climbs the users' mean log det(I + G), the capacity with equal powers, which is smooth where selection is
not. The layouts that result are then compared by what ``greedy`` earns in the scenario itself.
"""

from pathlib import Path
from typing import Any, cast

import numpy as np
import tomli_w
from scipy.optimize import minimize

from sdenv import baselines, limits
from sdenv.aliases import FloatArray
from sdenv.antenna.models.layouts import distances
from sdenv.antenna.models.modelled import Modelled
from sdenv.antenna.mounting import mounted_axes
from sdenv.channels.paths import Paths
from sdenv.config.array import ArraySettings
from sdenv.config.groups import part
from sdenv.config.scenario import FORMAT_VERSION, Scenario, nearest_preset, unmarked
from sdenv.directions import seen_in, unit_vectors
from sdenv.envs.vector import make_vector
from sdenv.evaluation.run import validate
from sdenv.files.outputs import WRITTEN, check_replaceable
from sdenv.files.storage import write_atomic
from sdenv.kernels.runtime.threads import limited_threads
from sdenv.progress import Progress
from sdenv.randomness import Purpose, derive_seed, seeded_keys
from sdenv.scripts.arrays import save_picture
from sdenv.simulator import Downlink
from sdenv.tasks.precoding.task import Precoding
from sdenv.tasks.registry import refusal
from sdenv.tasks.scheduling.task import Scheduling

_HEADER = f"# {WRITTEN} design"
_PATHS = 6000  # in the sample that is climbed on
_ITERATIONS = 60
_MOVABLE = {None, "none", "induced-emf"}
_NUDGE = 1e-6  # wavelengths


def design(
    scenario: Scenario, region: float, gap: float, out: Path, starts: int, seed: int, progress: Progress
) -> list[float]:
    """Write the best layout to ``out``, with a picture beside it. Returns the starts' validation rewards, sorted."""
    _check(scenario, region, gap, out)
    starts = limits.whole_number("--starts", starts, 1, 10_000)
    rng = np.random.default_rng(derive_seed(seed, Purpose.DESIGN))
    unplaced = {name: Scenario.model_fields[name].default for name in ("spacing", "layout", "rows")}
    scenario = unmarked(Scenario.of(scenario, **unplaced))
    found = []
    capacity = Capacity(scenario, int(rng.integers(2**62)))
    with limited_threads(1):
        for start in range(starts):
            progress("placing elements", start / starts)
            places = _climb(capacity, _scatter(rng, scenario.elements, region, gap), region, gap)
            placed = unmarked(Scenario.of(scenario, positions=places))
            found.append((_earned(placed), placed))
    found.sort(key=lambda pair: -pair[0])
    write_atomic(out, _as_toml(found[0][1], f"{_HEADER} --region {region:g} --gap {gap:g} --seed {seed}"))
    save_picture(Downlink(found[0][1], 1).design, out.with_suffix(".png"), region)
    return [score for score, _ in found]


class Capacity:
    """The mean log det(I + G) at the carrier as a function of the elements' places, on a fixed sample of users."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario = scenario
        downlink = Downlink(scenario, 1)
        one = cast(Paths, downlink.draw_paths([0]))
        paths = cast(Paths, downlink.draw_paths(seeded_keys(seed, max(_PATHS // one.gain.size, 16))))
        axes = mounted_axes("+x", scenario.downtilt_deg)
        local = seen_in(axes, paths.zenith_deg, paths.azimuth_deg - scenario.orientation_deg)
        self._wave = 2 * np.pi * unit_vectors(local.zenith_deg, local.azimuth_deg)[..., :2]
        field = downlink.design.geometry.element(scenario.carrier_hz).field(np.cos(np.radians(local.zenith_deg)))
        gain = paths.gain * local.cos_psi + paths.gain_phi * local.sin_psi
        self._gain = gain * field / np.sqrt(scenario.noise)

    def __call__(self, places: FloatArray) -> tuple[float, FloatArray]:
        """The value in nats, and its gradient (M, 2), for ``places`` (M, 2) in wavelengths."""
        by_path = self._gain[..., None] * np.exp(1j * self._wave @ places.T)
        channel = by_path.sum(-2)
        inverse = self._inverse_cost(places)
        gram = np.eye(channel.shape[-2]) + channel @ inverse @ channel.conj().mT
        solved = np.linalg.solve(gram, channel)
        by_channel = (solved @ inverse).conj()[..., None, :] * by_path
        slope = -2 * by_channel.imag.reshape(-1, len(places)).T @ self._wave.reshape(-1, 2) / len(channel)
        # The cost is a small matrix with every kind of element and coupling in it, so it is simply nudged
        by_inverse = (channel.conj().mT @ solved).mean(0).T
        for index in np.ndindex(places.shape):
            nudged = places.copy()
            nudged[index] += _NUDGE
            slope[index] += np.sum(by_inverse * (self._inverse_cost(nudged) - inverse)).real / _NUDGE
        return float(np.linalg.slogdet(gram)[1].mean()), slope

    def _inverse_cost(self, places: FloatArray) -> FloatArray:
        """The inverse of the budget's form in the element weights, without any per-port matching networks."""
        s = self._scenario
        carrier = np.array([self._scenario.carrier_hz])
        model = Modelled(part(s, ArraySettings, positions=np.pad(places, [(0, 0), (0, 1)])), s.carrier_hz)
        if s.matching in ("none", "per-port") or s.charge_reflection:
            to_weights = (model.at if s.charge_reflection else model.circuit)(carrier).coupling[0].T
        else:
            to_weights = model.at(carrier).modes.to_weights[0]
        return to_weights.T @ to_weights.conj()


def _climb(capacity: Capacity, start: FloatArray, region: float, gap: float) -> FloatArray:
    """The places (M, 2) at the top, to four decimals. A climb that ends outside the limits gives its start."""
    first, second = np.triu_indices(len(start), 1)
    pairs = np.eye(len(start))[first] - np.eye(len(start))[second]

    def shortfall(flat: FloatArray) -> tuple[float, FloatArray]:
        try:
            value, slope = capacity(flat.reshape(-1, 2))
        except ValueError:  # a trial step put two elements in one place
            return 0.0, 0 * flat
        return -value / len(start), -slope.ravel() / len(start)

    apart = {
        "type": "ineq",
        "fun": lambda flat: np.sum((pairs @ flat.reshape(-1, 2)) ** 2, -1) - (gap + 2e-4) ** 2,
        "jac": lambda flat: (2 * pairs[:, :, None] * (pairs @ flat.reshape(-1, 2))[:, None]).reshape(len(pairs), -1),
    }
    limit = np.floor(region / 2 * 1e4) / 1e4
    options = {"maxiter": _ITERATIONS, "ftol": 1e-5}
    inside = [(-limit, limit)] * start.size
    constraints = [apart] if len(pairs) else []
    top = minimize(shortfall, start.ravel(), (), "SLSQP", True, bounds=inside, constraints=constraints, options=options)
    places = top.x.reshape(-1, 2).round(4)
    return places if np.all(distances(places)[first, second] >= gap) else start


def _scatter(rng: np.random.Generator, count: int, region: float, gap: float) -> FloatArray:
    """Random points of a square lattice that keeps the gap."""
    side = min(int(region / gap + 1e-9) + 1, 64)
    line = np.linspace(-region / 2, region / 2, side)
    return line[np.column_stack(np.divmod(rng.choice(side**2, count, replace=False), side))]


def _earned(scenario: Scenario) -> float:
    task = Scheduling if refusal(Precoding, scenario) else Precoding
    return validate(baselines.make("greedy", make_vector(task, 1, scenario)), task, scenario)


def _check(scenario: Scenario, region: float, gap: float, out: Path) -> None:
    if scenario.patterns or scenario.touchstone or {scenario.coupling, scenario.assumed_coupling} - _MOVABLE:
        raise ValueError("measured patterns and couplings hold for one layout only; use coupling none or induced-emf")
    if scenario.element == "3gpp":
        raise ValueError("a layout is designed for dipoles or isotropic elements, not for element '3gpp'")
    if scenario.all_sites > 1:
        raise ValueError("a layout is designed for one site's users, so set sites=1")
    if not scenario.has_paths:
        raise ValueError("channel matrices hold for one layout only; placing elements needs a channel of paths")
    if not 1e-3 <= gap <= region <= 100:
        raise ValueError(f"--gap and --region must keep to 0.001 <= gap <= region <= 100, not {gap:g} and {region:g}")
    if scenario.elements > (int(region / gap + 1e-9) + 1) ** 2:
        raise ValueError(f"{scenario.elements} elements do not fit a square of side {region:g} with a gap of {gap:g}")
    if out.suffix.lower() != ".toml":
        raise ValueError(f"--out must name a .toml file, not {out}")
    for path in (out, out.with_suffix(".png")):
        check_replaceable(path)


def _as_toml(scenario: Scenario, comment: str) -> str:
    preset, changes = nearest_preset(scenario)
    fields = {"version": FORMAT_VERSION, "preset": preset} | changes
    placing = "positions", "elements", "layout", "rows", "spacing"
    kept = {name: value for name, value in fields.items() if name not in placing}
    kept["positions"] = scenario.to_dict()["positions"]
    return f"{comment}\n{tomli_w.dumps(_without_null(kept))}"


def _without_null(value: Any) -> Any:
    """TOML has no null, so a scenario's file says "none"."""
    if isinstance(value, dict):
        return {name: _without_null(part) for name, part in value.items()}
    if isinstance(value, list):
        return [_without_null(part) for part in value]
    return "none" if value is None else value
