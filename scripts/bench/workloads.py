"""The things that are timed. Each is a function that does some work and returns how many slots that was."""

import time
import weakref
from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import gymnasium as gym
import numpy as np

from sdenv import Scenario, baselines
from sdenv.aliases import ComplexArray
from sdenv.antenna.designs import open_design
from sdenv.antenna.interface import Antenna
from sdenv.config.array import ArraySettings
from sdenv.config.groups import part
from sdenv.envs.vector import make_vector
from sdenv.files.tables import format_csv
from sdenv.files.touchstone import format_touchstone
from sdenv.scripts.bench import algorithm1
from sdenv.tasks.registry import task_class, task_scenario

Workload = Callable[[], int]
LANES = 256
_CARRIER_HZ = 1.6e9  # of the array that `measured_grid` exports


def rates(workloads: Mapping[str, Workload], rounds: int = 5, seconds: float = 0.2) -> dict[str, float]:
    """Each workload's median steps a second, over ``rounds`` in which it runs for at least ``seconds``.

    The workloads take turns, so that other load on the machine slows them all alike.
    """
    for work in workloads.values():
        work()  # loads the kernels and fills the caches
    samples: dict[str, list[float]] = {name: [] for name in workloads}
    for _ in range(rounds):
        for name, work in workloads.items():
            begun = time.perf_counter()
            steps = work()
            while time.perf_counter() - begun < seconds:
                steps += work()
            elapsed = time.perf_counter() - begun
            samples[name].append(steps / elapsed)
    return {name: float(np.median(values)) for name, values in samples.items()}


def vector(env_id: str = "sdenv/Precoding-v0", lanes: int = LANES, **settings: Any) -> Workload:
    """An episode and its reset, with random actions that were drawn beforehand."""
    env: Any = gym.make_vec(env_id, lanes, **settings)
    rng = np.random.default_rng(0)
    actions = rng.uniform(-1, 1, (4, *env.action_space.shape)).astype(np.float32)
    steps = env.scenario.slots * env.core.form.steps_per_slot()
    env.reset(seed=0)

    def episode() -> int:
        for step in range(steps + 1):  # the step after an episode's last is its reset
            env.step(actions[step % len(actions)])
        return int(lanes * env.scenario.slots)

    return episode


def decided(task: str, policy: str, **settings: Any) -> Workload:
    """An episode and its reset, with a baseline choosing the actions."""
    env = make_vector(task, LANES, **settings)
    baseline = baselines.make(policy, env)
    env.reset(seed=0)

    def episode() -> int:
        observation, _ = env.reset()
        memory = None
        for _ in range(env.scenario.slots):
            action, memory = baseline.predict(observation, memory)
            observation, *_ = env.step(action)
        return int(LANES * env.scenario.slots)

    return episode


def evolution(task: str, scenario: str) -> Workload:
    """A round of ``sdenv train --network per-user --algo es``."""
    import torch

    from sdenv.agents.table import pairing_of, training_settings

    torch.set_num_threads(1)
    settings = training_settings(task, network="per-user", algo="es")
    row = pairing_of(task_class(task), settings.network, settings.algo)
    learner = row.learner(row.agent, settings, task_scenario(task, scenario), torch.device("cpu"))

    def one_round() -> int:
        learner.learn(range(1), 1, 0, lambda _: None)
        return learner.round_steps

    return one_round


def recorded(users: int = 8, slots: int = 100, **settings: Any) -> Workload:
    """Like `vector`, on a file of eight episodes of channel matrices, which is read as they are played."""
    folder = TemporaryDirectory(ignore_cleanup_errors=True)
    matrices = _complex_normal(np.random.default_rng(0), (8, slots, 5, users, 20))
    path = Path(folder.name) / "H.npy"
    np.save(path, matrices)
    work = vector(channel=path, channel_axes="episode,slot,subcarrier,user,port", users=users, slots=slots, **settings)
    weakref.finalize(work, folder.cleanup)
    return work


def measured_grid(elements: int = 20, **settings: Any) -> Workload:
    """Like `vector`, on the ``planar`` preset's array as a solver would export it: patterns and S-parameters."""
    array = part(Scenario.of("planar", elements=elements), ArraySettings)
    design = open_design(array, _CARRIER_HZ)
    antenna = design.circuit(np.array([_CARRIER_HZ]))
    with TemporaryDirectory() as folder:
        files = export(antenna, _CARRIER_HZ, Path(folder))
        return vector(channel="around", **files, **settings)


def export(antenna: Antenna, frequency_hz: float, folder: Path) -> dict[str, Any]:
    """Write an antenna of one frequency as files. Returns the scenario fields that read them."""
    patterns = folder / "patterns.csv"
    patterns.write_text(_patterns_csv(antenna, frequency_hz), "utf-8")
    touchstone = folder / f"ports.s{antenna.modes.size}p"
    touchstone.write_text(format_touchstone(np.array([frequency_hz]), np.asarray(antenna.scattering), ""), "utf-8")
    return {"patterns": patterns, "touchstone": touchstone}


def _patterns_csv(antenna: Antenna, frequency_hz: float) -> str:
    """Each port's embedded pattern over the whole sphere, in steps of 10°."""
    zenith_grid, azimuth_grid = np.mgrid[0:181:10.0, 0:360:10.0]
    zenith = zenith_grid.ravel()
    azimuth = azimuth_grid.ravel()
    by_element = antenna.response(azimuth, zenith) @ antenna.modes.to_elements.mT
    by_port = by_element @ antenna.coupling
    rows = (
        {
            "port": port,
            "freq_hz": frequency_hz,
            "theta_deg": zenith[direction],
            "phi_deg": azimuth[direction],
            "re": field.real,
            "im": field.imag,
        }
        for (direction, port), field in np.ndenumerate(by_port[0])
    )
    return format_csv(rows)


def single(env: gym.Env[Any, Any]) -> Workload:
    """A hundred steps of a single environment, with random actions that were drawn beforehand."""
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(100)]
    env.reset(seed=0)

    def hundred_steps() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions)

    return hundred_steps


def algorithm1_loop() -> Workload:
    """One slot in plain NumPy: from paths to RINSP's rate on each subcarrier, with the impedances computed once."""
    scenario = Scenario()
    spacings = scenario.spacing * scenario.frequencies_hz / scenario.carrier_hz
    loss = scenario.array().loss
    impedances = [algorithm1.impedance(scenario.elements, spacing, loss) for spacing in spacings]
    rng = np.random.default_rng(0)
    shape = (scenario.users, scenario.paths)
    azimuth = rng.uniform(0, 180, shape)
    delay = rng.exponential(scenario.delay_spread_s, shape)
    gain = _complex_normal(rng, shape)

    def step() -> int:
        for spacing, impedance, frequency in zip(spacings, impedances, scenario.frequencies_hz, strict=True):
            offset_hz = frequency - scenario.carrier_hz
            delayed_gain = gain * np.exp(-2j * np.pi * offset_hz * delay)
            channel = algorithm1.element_channel(scenario.elements, spacing, azimuth, delayed_gain)
            weights = algorithm1.null_interference(channel, impedance)
            algorithm1.spectral_efficiency(channel, weights, scenario.noise)
        return 1

    return step


def sionna_precoder() -> Workload:
    """Sionna's RZF precoder alone, on a batch of channels of the default scenario's size."""
    import torch
    from sionna.phy.mimo import rzf_precoding_matrix

    scenario = Scenario()
    torch.set_num_threads(1)
    shape = (LANES, scenario.subcarriers, scenario.users, scenario.elements)
    channel = torch.tensor(_complex_normal(np.random.default_rng(0), shape))

    def batch() -> int:
        rzf_precoding_matrix(channel, scenario.noise, precision="double")
        return LANES

    return batch


def mobile_env() -> Workload:
    """The smallest scenario of mobile-env, another Gymnasium environment for wireless networks."""
    return single(gym.make("mobile_env:mobile-small-central-v0"))


def _complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> ComplexArray:
    """Complex numbers whose real and imaginary parts are each standard normal."""
    parts = rng.standard_normal((*shape, 2))
    return parts.view(complex)[..., 0]
