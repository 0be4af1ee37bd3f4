"""Small steps that NumPy arrays and torch tensors share, with gradients that stay finite."""

from typing import Any

import numpy as np
from array_api_compat import array_namespace, device

from sdenv.aliases import Tensor


def namespace(x: Tensor) -> Any:
    """The array library of ``x``. NumPy needs no adapter, and looking one up takes longer than a small operation."""
    return np if isinstance(x, np.ndarray) else array_namespace(x)


def power(x: Tensor) -> Tensor:
    """|x|², with a gradient at zero."""
    return x.real**2 + x.imag**2


def ratio(top: Tensor, bottom: Tensor) -> Tensor:
    """top / bottom, and 0 where ``bottom`` is not positive."""
    xp = namespace(bottom)
    positive = bottom > 0
    divisor = xp.where(positive, bottom, 1.0)
    return xp.where(positive, top / divisor, 0.0)


def root(x: Tensor) -> Tensor:
    """√x, with a zero gradient at zero in place of an infinite one."""
    xp = namespace(x)
    if xp is np:
        return np.sqrt(np.fmax(x, 0.0))
    positive = x > 0
    radicand = xp.where(positive, x, 1.0)
    return xp.where(positive, xp.sqrt(radicand), 0.0)


def deviation(x: Tensor) -> Tensor:
    """The standard deviation along the last axis of a NumPy array; `np.std` takes several times as long."""
    centred = x - x.sum(-1, keepdims=True) / x.shape[-1]
    return np.sqrt(np.vecdot(centred, centred) / x.shape[-1])


def triangular_factor(matrix: Tensor) -> Tensor:
    """R with RᴴR = XᴴX, for NumPy matrices X (..., rows, columns)."""
    return np.linalg.qr(matrix, mode="r")


def as_like(constant: Any, like: Tensor) -> Tensor:
    """``constant`` in the library and on the device of ``like``."""
    if isinstance(like, np.ndarray):
        return np.asarray(constant)
    return namespace(like).asarray(constant, device=device(like))
