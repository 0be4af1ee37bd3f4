"""The linear algebra of a Gauss-Newton step."""

import numpy as np

from sdenv.aliases import FloatArray


def normal_equations(miss: FloatArray, slope: FloatArray) -> tuple[FloatArray, FloatArray]:
    """JᵀJ (lanes, N, N) and Jᵀ·miss (lanes, N) in float64, from the ``miss`` and its ``slope`` J (lanes, ..., N)."""
    rows = slope.reshape(len(slope), -1, slope.shape[-1]).astype(float)
    pull = miss.reshape(len(slope), 1, -1) @ rows
    return rows.mT @ rows, pull[:, 0]


def posterior_covariance(known: FloatArray) -> FloatArray:
    """(I + ``known``)⁻¹, for a prior of unit variance and data that add ``known`` (lanes, N, N) to its precision."""
    return np.linalg.inv(np.eye(known.shape[-1]) + known)


def posterior_step(known: FloatArray, pull: FloatArray) -> FloatArray:
    """The `posterior_covariance` times ``pull`` (lanes, N)."""
    return np.linalg.solve(np.eye(known.shape[-1]) + known, pull[..., None])[..., 0]
