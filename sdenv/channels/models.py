"""Channel models: each draws one episode's paths for every lane."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sdenv.channels import cdl, layout
from sdenv.channels.paths import Paths, checked_paths, concatenate
from sdenv.channels.traced import TracedUsers
from sdenv.config.groups import CDL, ChannelSettings, Frame
from sdenv.intervals import Pool
from sdenv.randomness import Draws
from sdenv.validation import as_callable

_SECTORS_DEG = np.array([0.0, 10, 20, 30, 140, 150, 160, 170])


class Model(NamedTuple):
    draw: Callable[[Draws], Paths]
    paths: int  # for each user, at most
    pool: Pool | None = None  # where the users come from a file


def channel_model(settings: ChannelSettings, frame: Frame, scenario: object, centred: bool = False) -> Model:
    """The model that the ``settings`` name. ``scenario`` is only handed on to a user's own model.

    If ``centred``, every user's paths spread around the x axis, for a deployment to turn them.
    """
    kind = settings.channel_kind
    if kind == "traced":
        traced = TracedUsers(settings, frame)
        return Model(traced.draw, traced.paths, traced.pool)
    if kind == "own":
        model = as_callable("channel", settings.channel)
        return Model(partial(_custom, model, scenario, frame.users, settings.paths), settings.paths)
    if kind in CDL:
        return Model(partial(cdl.draw, settings, frame, centred), cdl.ray_count(settings))
    return Model(partial(_scattered, settings, frame, centred), settings.paths)


def _scattered(settings: ChannelSettings, frame: Frame, centred: bool, draws: Draws) -> Paths:
    """Paths of equal mean power with exponential delays.

    Their gains are Rayleigh, but in the "sectors" of Han and Yin, arXiv:2307.06958, only their phases are random.
    """
    users = frame.users
    paths = settings.paths
    uniform = draws.uniform(users, 2 * paths + 1)
    place = uniform[..., :1]
    angle = uniform[..., 1 : paths + 1]
    delay = uniform[..., paths + 1 :]
    normal = draws.normal(users, 2 * paths + 1)
    gain = (normal[..., 1 : paths + 1] + 1j * normal[..., paths + 1 :]) * 0.5**0.5
    divisor = paths**2 if settings.path_scaling == "1/p" else paths
    mean_power = layout.shadowing(settings, normal[..., :1]) / divisor
    if settings.channel == "sectors":
        azimuth = np.resize(_SECTORS_DEG, users)[:, None] + 10 * angle
        gain = np.exp(1j * np.angle(gain))
    elif settings.channel == "uniform":
        azimuth = 180 * angle
    else:
        mean_deg = 360 * place if settings.channel == "around" else layout.near_end_fire(place)
        azimuth = (0.0 if centred else mean_deg) + settings.angle_spread_deg * (2 * angle - 1)
    return Paths.of(
        azimuth_deg=azimuth,
        gain=gain * np.sqrt(mean_power),
        delay_s=-settings.delay_spread_s * np.log1p(-delay),
        fading_power=mean_power,
    )


def _custom(model: Callable[..., object], scenario: object, users: int, paths: int, draws: Draws) -> Paths:
    """Call a user's own ``model`` once for each lane, and check what it returns."""
    lanes = [checked_paths(model(rng, scenario), 1, users) for rng in draws.generators]
    return concatenate(lanes, paths)
