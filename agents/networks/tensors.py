"""Between NumPy's arrays and torch's tensors."""

from collections.abc import Callable, Iterable
from typing import Any

import torch


class OnArrays:
    """A backend's twins for tensors that need no gradient."""

    def __init__(self, backend: Any) -> None:
        self._backend = backend

    def __getattr__(self, name: str) -> Callable[..., Any]:
        twin = getattr(self._backend, name)
        return lambda *arguments: converted(twin(*converted(arguments, torch.Tensor.numpy)), torch.from_numpy)


def converted(value: Any, convert: Callable[[Any], Any]) -> Any:
    """An array, or a tuple that may be named or nested, with every array in it converted. Numbers and None stay."""
    if not isinstance(value, tuple):
        return value if isinstance(value, int | float | None) else convert(value)
    parts = [converted(part, convert) for part in value]
    return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)


def for_network(arrays: Iterable[Any], device: torch.device) -> list[torch.Tensor]:
    """In the single precision of the weights."""
    return [torch.as_tensor(array, dtype=torch.float32, device=device) for array in arrays]


def start_near_zero(*layers: torch.nn.Module) -> None:
    """Shrink the output ``layers``, so that an untrained network hardly moves what it corrects."""
    for layer in layers:
        for parameter in layer.parameters():
            parameter.data *= 0.01
