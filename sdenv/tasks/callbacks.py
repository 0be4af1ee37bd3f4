"""Users' functions of a slot's ``info``, such as rewards and metrics, with checks on what they return."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from sdenv.aliases import FloatArray, Info
from sdenv.validation import as_callable, checked_numbers, import_name


class InfoFunction:
    """``function(info)``, or ``function(info, scenario)`` if it requires that, as one finite number for each lane.

    ``role`` is what messages call it, such as "the reward function".
    """

    def __init__(self, role: str, function: Callable[..., Any] | str, scenario: Any) -> None:
        self._function = as_callable(role, function)
        self.name = function if isinstance(function, str) else import_name(function)
        self._source = f"{self.name}: {role} returned"
        self._keywords = {"scenario": scenario} if _requires_scenario(self._function) else {}
        self._is_ours = self.name.startswith("sdenv.")

    def __call__(self, info: Info) -> FloatArray:
        lanes = len(info["se"])
        if not self._is_ours:  # it may work in place
            info = {key: value.copy() for key, value in info.items()}
        values = checked_numbers(self._function(info, **self._keywords), self._source, "biuf")
        if values.size != lanes:
            raise ValueError(
                f"{self._source} shape {values.shape} for {lanes} lanes; "
                "info's arrays have the lanes as their first axis, so reduce along axis=-1"
            )
        return values.astype(float, copy=False).reshape(lanes)


def _requires_scenario(function: Callable[..., Any]) -> bool:
    with suppress(KeyError, ValueError):  # some of Python's own functions have no signature
        return inspect.signature(function).parameters["scenario"].default is inspect.Parameter.empty
    return False
