"""Checks of what passes between an agent and a task: spaces, actions, observations and infos."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from sdenv.aliases import Info
from sdenv.validation import checked_numbers

_DISCRETE = (spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary)


def check_spaces(observations: Any, actions: Any, source: str) -> None:
    parts = observations.values() if isinstance(observations, spaces.Dict) else [observations]
    if not parts or not all(isinstance(part, spaces.Box) for part in parts):
        raise ValueError(f"{source}: the observation space must be a Box or a Dict of them, not {observations}")
    bounded = isinstance(actions, spaces.Box) and actions.is_bounded()
    if not (bounded or isinstance(actions, _DISCRETE)):
        raise ValueError(
            f"{source}: the action space must be a bounded Box, Discrete, MultiDiscrete or MultiBinary, not {actions}"
        )


def discrete_range(space: Any) -> tuple[Any, Any]:
    """The lowest value of each entry of a discrete action, and how many values it has."""
    if isinstance(space, spaces.MultiBinary):
        return np.zeros(space.shape, int), np.full(space.shape, 2)
    return space.start, space.n if isinstance(space, spaces.Discrete) else space.nvec


def checked_actions(actions: Any, space: Any, lanes: int | None) -> np.ndarray:
    """A fresh array (lanes, ...) of finite floats, or of valid integers. With ``lanes`` None, from a single action."""
    expected = space.shape if lanes is None else (lanes, *space.shape)
    try:
        actions = np.asarray(actions)
    except ValueError:
        raise ValueError(f"the action is ragged; expected shape {expected}") from None
    if actions.shape != expected:
        raise ValueError(f"the action has shape {actions.shape}; expected {expected}")
    if actions.dtype.kind not in "biuf":
        raise ValueError(f"the action must hold real numbers, not {actions.dtype}")
    if not np.isfinite(actions).all():
        place = np.argwhere(~np.isfinite(actions))[0].tolist()
        raise ValueError(f"the action must be finite, but holds NaN or infinity at {place}")
    actions = np.array(actions, float, order="C").reshape(-1, *space.shape)
    if isinstance(space, spaces.Box):
        return actions
    lowest, count = discrete_range(space)
    wrong = (actions % 1 != 0) | (actions < lowest) | (actions >= lowest + count)
    if wrong.any():
        raise ValueError(f"the action holds {actions[wrong][0]:g}, which lies outside {space}")
    return actions.astype(np.int64)


def checked_observation(observation: Any, space: Any, lanes: int, source: str) -> Any:
    """A fresh copy in the space's own types. Errors begin with ``source``."""
    if not isinstance(space, spaces.Dict):
        values = checked_array(observation, lanes, source)
        if values.shape[1:] != space.shape or values.dtype.kind == "c":
            raise ValueError(f"{source} as {values.dtype} {values.shape}; expected real {(lanes, *space.shape)}")
        return values.astype(space.dtype, copy=False)
    if not isinstance(observation, Mapping) or observation.keys() != space.keys():
        given = f"the keys {list(observation)}" if isinstance(observation, Mapping) else type(observation).__name__
        raise ValueError(f"{source} with {given}; its space is a dict of {', '.join(space)}")
    return {
        name: checked_observation(observation[name], part, lanes, f"{source}[{name!r}]") for name, part in space.items()
    }


def checked_info(info: Any, blank: Info, source: str) -> Info:
    """A fresh copy of an info that has at least the keys and shapes of ``blank``."""
    if not isinstance(info, Mapping) or not blank.keys() <= info.keys():
        sender = "mac.serve" if "queued" in blank else "radio.send"
        raise ValueError(f"{source} without {', '.join(blank)}; return what {sender} gives, with your own keys added")
    lanes = len(blank["se"])
    checked = {name: checked_array(value, lanes, f"{source}[{name!r}]") for name, value in info.items()}
    for name, zeros in blank.items():
        if checked[name].shape != zeros.shape:
            raise ValueError(f"{source}[{name!r}] of shape {checked[name].shape}; expected {zeros.shape}")
    return checked


def checked_array(given: Any, lanes: int, source: str) -> np.ndarray:
    """A fresh array of finite numbers with the lanes as its first axis."""
    values = checked_numbers(given, f"{source} with")
    if values.shape[:1] != (lanes,):
        raise ValueError(f"{source} of shape {values.shape}; the first axis must be the {lanes} lanes")
    return values
