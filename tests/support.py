"""Helpers and independent references that several test files use."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import mpmath as mp
import numpy as np
import pytest
from hypothesis import strategies as st

from sdenv import baselines
from sdenv.backends import COMPILED
from sdenv.config.traffic import UNLIMITED, UserTerms
from sdenv.files import DATA as SHIPPED
from sdenv.mac.block_queues import BlockQueues
from sdenv.mac.queues import Queues
from sdenv.mac.traffic.base import Arrivals

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
TASKS = ("Precoding", "Beamforming", "Scheduling")
ALL_TASKS = (*TASKS, "Link", "Calibration")  # the later ones do not choose their beams or users outright
NETWORKS = ("road", "city", "city-traffic", "munich-sites")  # presets that only the network task plays
COPPER = 0.001289290554806922


def public_methods(item):
    """By name, those of a public class. The reference lists the public ones of a class that has internal ones too."""
    if not inspect.isclass(item):
        return {}
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    listed = re.search(rf"sdenv\.{item.__name__}\(\)\n +:members: (.+)", reference)
    names = listed[1].split(", ") if listed else [name for name in vars(item) if not name.startswith(("_", "model_"))]
    return {name: getattr(item, name) for name in names if inspect.isroutine(getattr(item, name))}


def env_id(task):
    return f"sdenv/{task}-v{int(task.endswith('Flat'))}"


def make(task="Precoding", scenario=None, **fields):
    return gym.make(env_id(task), scenario=scenario, **fields)


def make_vec(task="Precoding", lanes=3, scenario=None, **fields):
    return gym.make_vec(env_id(task), lanes, scenario=scenario, **fields)


def downlink(env):
    return env.unwrapped.core.task.radio.downlink


def episode(env):
    return env.unwrapped.core.task.radio.episode


def first_step(env, policy, paths=None, seed=0, **settings):
    """The info of a baseline's first slot."""
    observation, _ = env.reset(seed=seed, options=None if paths is None else {"paths": paths})
    return env.step(baselines.make(policy, env, **settings).predict(observation)[0])[4]


def play(env, policy, seed=0):
    """A whole episode's infos, each with the slots as its first axis."""
    observation, state, infos = env.reset(seed=seed)[0], None, []
    for slot in range(env.unwrapped.scenario.slots):
        action, state = policy.predict(observation, state, slot == 0)
        observation, *_, info = env.step(action)
        infos.append(info)
    return {name: np.array([info[name] for info in infos]) for name in infos[0]}


def element_channels(env):
    """The true channels (lanes, K, U, M) on the elements."""
    return episode(env).process.channel @ downlink(env).modes.to_elements.mT


def fullwave(name):
    return SHIPPED / name if (SHIPPED / name).exists() else DATA / "fullwave" / name


def command(*arguments, cwd=None, **options):
    return subprocess.run(
        [sys.executable, "-m", "sdenv.scripts", *map(str, arguments)],
        cwd=cwd,
        capture_output=True,
        text=True,
        **options,
    )


def exact_rates(elements, spacing, loss, snr_db, azimuth_deg, gain):
    """The five precoders' sum rates and the end-fire gain, from the textbook formulas in 300-digit arithmetic."""
    with mp.workdps(300):
        step, users = 2 * mp.pi * mp.mpf(spacing), len(gain)
        z = mp.matrix([[mp.sinc(step * (m - n)) for m in range(elements)] for n in range(elements)])
        z_r = z + mp.mpf(loss) * mp.eye(elements)
        h = mp.matrix(users, elements)
        for (user, path), angle in np.ndenumerate(azimuth_deg):
            u = mp.cos(mp.radians(mp.mpf(float(angle))))
            for m in range(elements):
                h[user, m] += mp.mpc(complex(gain[user, path])) * mp.expj(step * m * u)
        inverse_r = z_r**-1
        matched = {"mrt": h.H, "sp": (z**-1 if loss else inverse_r) * h.H, "lossy": inverse_r * h.H}
        nulling = {"zf": "mrt", "insp": "sp", "rinsp": "lossy"}
        beams = {name: matched[base] * (h * matched[base]) ** -1 for name, base in nulling.items()} | matched
        rates = {}
        for name in ("mrt", "zf", "sp", "insp", "rinsp"):
            w, link = beams[name], h * beams[name]
            cost = w.H * (z_r * w)
            got = np.array(
                [[float(abs(link[u, j]) ** 2 / cost[j, j].real) for j in range(users)] for u in range(users)]
            )
            disturbance = (got * (1 - np.eye(users))).sum(1) + users / 10 ** (snr_db / 10)
            rates[name] = np.log2(1 + np.diag(got) / disturbance).sum()
        e = mp.matrix([mp.expj(step * m) for m in range(elements)])
        return rates, float((e.H * inverse_r * e)[0].real)


drawn_fields = pytest.mark.filterwarnings("ignore:.*has no effect")  # not all of them fit each other
scenarios = st.fixed_dictionaries(
    {
        "elements": st.integers(1, 24),
        "spacing": st.sampled_from([0.02, 0.1, 0.25, 0.5, 0.9]),
        "loss": st.sampled_from([0.0, 1e-8, "copper", 0.5]),
        "users": st.integers(1, 10),
        "paths": st.integers(1, 4),
        "subcarriers": st.integers(1, 3),
        "snr_db": st.sampled_from([-20.0, 10.0, 30.0, 60.0]),
        "channel": st.sampled_from(["end-fire", "sectors", "uniform", "munich"]),
        "slots": st.just(3),
    },
    optional={
        "element": st.just("dipole"),
        "coupling": st.just("induced-emf"),
        "csi": st.sampled_from(["fca", "blind"]),
        "covariance": st.just("averaged"),
        "pilots": st.integers(1, 4),
        "csi_delay": st.integers(1, 2),
        "phase_error_deg": st.just(4.0),
        "weight_bits": st.integers(2, 12),
        "coupling_error": st.just(0.05),
        "charge_reflection": st.just(True),
        "speed_mps": st.just(20.0),
        "drift_deg_per_s": st.just(300.0),
    },
)


def rough_actions(rng, shape):
    """Uniform knobs, a third of them at a corner or in the middle."""
    return np.where(rng.random(shape) < 0.35, rng.integers(-1, 2, shape), rng.uniform(-1, 1, shape)).astype(np.float32)


def make_queues(buffer_bits, deadline, backend=COMPILED, blocks=0, lanes=1, users=1):
    limits = (np.full(users, limit or UNLIMITED) for limit in (buffer_bits, deadline))
    terms = UserTerms(np.zeros(users, int), None, None, None, *limits)
    return BlockQueues(lanes, terms, backend, blocks) if blocks else Queues(lanes, terms, backend)


def single_bits(count):
    """The arrivals of so many packets (lanes, U) of one bit."""
    count = np.atleast_2d(count)[..., None]
    return Arrivals.of(count, np.ones_like(count))
