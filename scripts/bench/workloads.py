"""The things that are timed. Each is a function that does some work and returns how many steps that was."""

import time
import weakref
from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import gymnasium as gym
import numpy as np

from sdenv import Scenario, baselines
from sdenv.antenna.designs import open_design
from sdenv.antenna.interface import Antenna
from sdenv.config.array import ArraySettings
from sdenv.config.groups import part
from sdenv.envs.vector import make_vector
from sdenv.files.tables import format_csv
from sdenv.scripts.bench import algorithm1

Workload = Callable[[], int]
LANES = 256


def rates(workloads: Mapping[str, Workload], rounds: int = 5, seconds: float = 0.2) -> dict[str, float]:
    """Steps a second: the median of rounds in which the workloads take turns, so a busy spell hits them all."""
    samples: dict[str, list[float]] = {name: [] for name in workloads}
    for turn in range(rounds + 1):
        for name, work in workloads.items():
            steps = 0
            begun = time.perf_counter()
            while not steps or (turn and time.perf_counter() - begun < seconds):
                steps += work()
            samples[name].append(steps / (time.perf_counter() - begun))
    return {name: float(np.median(values[1:])) for name, values in samples.items()}


def vector(task: str = "Precoding", lanes: int = LANES, **settings: Any) -> Workload:
    """An episode and its reset, with random actions that were drawn beforehand."""
    env: Any = gym.make_vec(f"sdenv/{task}-v0", lanes, **settings)
    actions = np.random.default_rng(0).uniform(-1, 1, (4, *env.action_space.shape)).astype(np.float32)
    env.reset(seed=0)

    def episode() -> int:
        for slot in range(env.scenario.slots + 1):
            env.step(actions[slot % len(actions)])
        return int(lanes * env.scenario.slots)

    return episode


def decided(task: str, policy: str, **settings: Any) -> Workload:
    """An episode and its reset, with a baseline that has no memory choosing the actions."""
    env = make_vector(task, LANES, **settings)
    baseline = baselines.make(policy, env)
    env.reset(seed=0)

    def episode() -> int:
        observation = env.reset()[0]
        for _ in range(env.scenario.slots):
            observation = env.step(baseline.predict(observation)[0])[0]
        return int(LANES * env.scenario.slots)

    return episode


def recorded(users: int = 8, slots: int = 100, **settings: Any) -> Workload:
    """A file of eight episodes, which is read as they are played."""
    folder = TemporaryDirectory(ignore_cleanup_errors=True)
    matrices = np.random.default_rng(0).standard_normal((8, slots, 5, users, 20, 2)).view(complex)[..., 0]
    np.save(path := Path(folder.name) / "H.npy", matrices)
    work = vector(channel=path, channel_axes="episode,slot,subcarrier,user,port", users=users, slots=slots, **settings)
    weakref.finalize(work, folder.cleanup)
    return work


def measured_grid(elements: int = 20, **settings: Any) -> Workload:
    """``planar``'s array as a solver would export it: patterns in steps of 10°, and S."""
    array = part(Scenario.of("planar", elements=elements), ArraySettings)
    with TemporaryDirectory() as folder:
        files = export(open_design(array, 1.6e9).circuit(np.array([1.6e9])), 1.6e9, Path(folder))
        return vector(channel="around", **files, **settings)


def export(antenna: Antenna, frequency_hz: float, folder: Path) -> dict[str, Any]:
    """Write an antenna of one frequency as files. Returns the scenario fields that read them."""
    zenith, azimuth = (grid.ravel() for grid in np.mgrid[0:181:10.0, 0:360:10.0])
    fields = (antenna.response(azimuth, zenith) @ antenna.modes.to_elements.mT @ antenna.coupling)[0]
    rows = (
        {
            "port": port,
            "freq_hz": frequency_hz,
            "theta_deg": zenith[d],
            "phi_deg": azimuth[d],
            "re": e.real,
            "im": e.imag,
        }
        for (d, port), e in np.ndenumerate(fields)
    )
    patterns = folder / "patterns.csv"
    touchstone = folder / f"ports.s{antenna.modes.size}p"
    patterns.write_text(format_csv(rows), "utf-8")
    lines = (" ".join(f"{s.real} {s.imag}" for s in row) for row in np.asarray(antenna.scattering)[0])
    touchstone.write_text(f"# HZ S RI R 50\n{frequency_hz} " + "\n".join(lines) + "\n", "utf-8")
    return {"patterns": patterns, "touchstone": touchstone}


def single(env: gym.Env[Any, Any]) -> Workload:
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(100)]
    env.reset(seed=0)

    def hundred() -> int:
        for action in actions:
            if any(env.step(action)[2:4]):
                env.reset()
        return len(actions)

    return hundred


def algorithm1_loop() -> Workload:
    """From paths to RINSP's rate on each subcarrier, with Z_R computed once."""
    s = Scenario()
    rng = np.random.default_rng(0)
    spacings = s.spacing * s.frequencies_hz / s.carrier_hz
    impedances = [algorithm1.impedance(s.elements, spacing, s.array().loss) for spacing in spacings]
    azimuth = rng.uniform(0, 180, (s.users, s.paths))
    delay = rng.exponential(s.delay_spread_s, (s.users, s.paths))
    gain = rng.standard_normal((s.users, s.paths, 2)).view(complex)[..., 0]

    def step() -> int:
        for spacing, z, frequency in zip(spacings, impedances, s.frequencies_hz, strict=True):
            delayed = gain * np.exp(-2j * np.pi * (frequency - s.carrier_hz) * delay)
            channel = algorithm1.element_channel(s.elements, spacing, azimuth, delayed)
            algorithm1.spectral_efficiency(channel, algorithm1.null_interference(channel, z), s.noise)
        return 1

    return step


def sionna_precoder() -> Workload:
    import torch
    from sionna.phy.mimo import rzf_precoding_matrix

    s = Scenario()
    torch.set_num_threads(1)
    draws = np.random.default_rng(0).standard_normal((LANES, s.subcarriers, s.users, s.elements, 2))
    channel = torch.tensor(draws.view(complex)[..., 0])

    def batch() -> int:
        rzf_precoding_matrix(channel, s.noise, precision="double")
        return LANES

    return batch


def mobile_env() -> Workload:
    return single(gym.make("mobile_env:mobile-small-central-v0"))
