"""Channel models: each draws one episode's paths for every lane."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdenv.channels import cdl, layout
from sdenv.channels.paths import Paths, checked_paths, concatenate
from sdenv.channels.traced import TracedUsers
from sdenv.files import DATA
from sdenv.randomness import Draws
from sdenv.scenario import CHANNELS, Scenario, names_file
from sdenv.validation import as_callable

_SECTORS_DEG = np.array([0.0, 10, 20, 30, 140, 150, 160, 170])


class Model(NamedTuple):
    draw: Callable[[Draws], Paths]
    paths: int  # for each user, at most


def channel_model(scenario: Scenario) -> Model:
    name = scenario.channel
    if name == "munich" or names_file("channel", name):
        traced = TracedUsers(DATA / "munich.csv" if name == "munich" else Path(str(name)), scenario)
        return Model(traced.draw, traced.paths)
    if name not in CHANNELS:
        return Model(partial(_custom, as_callable("channel", name), scenario), scenario.paths)
    if str(name).startswith("cdl-"):
        return Model(partial(cdl.draw, scenario), cdl.ray_count(scenario))
    return Model(partial(_scattered, scenario), scenario.paths)


def _scattered(scenario: Scenario, draws: Draws) -> Paths:
    """Equal-power paths with exponential delays: Rayleigh, or of unit gain in the paper's sectors."""
    users, paths = scenario.users, scenario.paths
    uniform = draws.uniform(users, 2 * paths + 1)
    place, angle, delay = uniform[..., :1], uniform[..., 1 : paths + 1], uniform[..., paths + 1 :]
    normal = draws.normal(users, 2 * paths + 1)
    gain = (normal[..., 1 : paths + 1] + 1j * normal[..., paths + 1 :]) * 0.5**0.5
    mean_power = layout.shadowing(scenario, normal[..., :1]) / paths ** (2 if scenario.path_scaling == "1/p" else 1)
    if scenario.channel == "sectors":
        azimuth = np.resize(_SECTORS_DEG, users)[:, None] + 10 * angle
        gain = np.exp(1j * np.angle(gain))
    elif scenario.channel == "uniform":
        azimuth = 180 * angle
    else:
        azimuth = layout.near_end_fire(place) + scenario.angle_spread_deg * (2 * angle - 1)
    return Paths.of(
        azimuth_deg=azimuth,
        gain=gain * np.sqrt(mean_power),
        delay_s=-scenario.delay_spread_s * np.log1p(-delay),
        fading_power=mean_power,
    )


def _custom(model: Callable[..., object], scenario: Scenario, draws: Draws) -> Paths:
    lanes = [checked_paths(model(rng, scenario), 1, scenario.users) for rng in draws.generators]
    return concatenate(lanes, scenario.paths)
