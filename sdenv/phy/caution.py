"""The metric in which a beam also pays for what its ports' errors would leak. For NumPy arrays and torch tensors."""

from array_api_compat import array_namespace, device

from sdenv.aliases import Tensor
from sdenv.phy.arithmetic import root


def cautious_basis(price: Tensor, to_drives: Tensor) -> Tensor:
    """Rows (lanes, K, M, M) that are orthonormal beams under the cost ‖beam‖² + Σ price·|drive|².

    ``price`` (lanes, K, M) is what a unit of each port's drive is expected to leak to the users, over the noise.
    ``to_drives`` (..., K, M, M) takes a beam to its drive.
    """
    xp = array_namespace(price)
    below = root(price)[..., None] * xp.conj(to_drives).mT
    size = below.shape[-1]
    identity = xp.eye(size, dtype=below.dtype, device=device(below))
    identity = xp.broadcast_to(identity, below.shape)
    # The top of Q is the inverse of the cost's Cholesky factor, found without squaring the condition number
    q, _ = xp.linalg.qr(xp.concat([identity, below], axis=-2))
    return xp.conj(q[..., :size, :]).mT
