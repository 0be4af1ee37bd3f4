"""Functions of Hermitian matrices (..., M, M)."""

from collections.abc import Callable

import numpy as np

from sdenv.aliases import FloatArray, Tensor


def of_eigenvalues(function: Callable[[FloatArray], FloatArray], matrix: Tensor) -> Tensor:
    """The matrix with the same eigenvectors, and ``function`` of its eigenvalues."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * function(values)[..., None, :]) @ vectors.conj().mT


def gramian(matrix: Tensor) -> Tensor:
    """XᴴX."""
    return matrix.conj().mT @ matrix


def nearest_unitary(matrix: Tensor) -> Tensor:
    """The unitary factor of the polar decomposition."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right
