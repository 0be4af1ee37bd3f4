"""The metric in which a beam also pays for what its ports' errors would leak. For NumPy arrays and torch tensors."""

from array_api_compat import array_namespace, device

from sdenv.aliases import Tensor
from sdenv.phy.arithmetic import power, root


def cautious_basis(at_ports: Tensor, to_drives: Tensor, variance: Tensor) -> Tensor:
    """Rows (lanes, K, M, M) that are orthonormal beams under the cost ‖beam‖² + the users' expected leakage.

    ``at_ports`` (lanes, K, U, M) are the users' channels from the ports, over the noise's amplitude. ``to_drives``
    (..., K, M, M) takes a beam to its drive, and ``variance`` (lanes,) is that of a port's relative error.
    """
    xp = array_namespace(at_ports)
    leak = root(variance[:, None, None] * power(at_ports).sum(-2))
    below = leak[..., None] * xp.conj(to_drives).mT
    size = below.shape[-1]
    identity = xp.eye(size, dtype=below.dtype, device=device(below))
    identity = xp.broadcast_to(identity, below.shape)
    # The top of Q is the inverse of the cost's Cholesky factor, found without squaring the condition number
    q, _ = xp.linalg.qr(xp.concat([identity, below], axis=-2))
    return xp.conj(q[..., :size, :]).mT
