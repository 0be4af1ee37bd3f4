"""The metric in which a beam also pays for what its ports' errors would leak. For NumPy arrays and torch tensors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from array_api_compat import device

from sdenv.aliases import ComplexArray, Tensor
from sdenv.phy.arithmetic import as_like, namespace, power, root

_WELL_CONDITIONED = 1e10  # a bound on the condition number of the ports' cost, up to which it may be factored as it is


class PortMaps(NamedTuple):
    """Between beams and port drives, as the base station believes. The matrices (..., K, M, M) act on rows."""

    to_drives: ComplexArray
    to_beams: ComplexArray
    to_ports: ComplexArray  # for channels, over the noise's amplitude
    cost: ComplexArray  # a drive d takes the power d·cost·dᴴ
    well_conditioned: bool
    noise: float

    @classmethod
    def of(cls, to_drives: ComplexArray, to_beams: ComplexArray, noise: float) -> "PortMaps":
        condition = power(to_drives).sum((-1, -2)) * power(to_beams).sum((-1, -2))
        to_ports = np.ascontiguousarray(to_beams.mT / noise**0.5)
        cost = to_beams @ to_beams.conj().mT
        return cls(to_drives, to_beams, to_ports, cost, bool(condition.max() < _WELL_CONDITIONED), noise)

    def at_ports(self, channel: ComplexArray) -> ComplexArray:
        """A ``channel`` (lanes, K, U, M) in modes, as it is from each port, over the noise's amplitude."""
        return channel @ self.to_ports


class InMetric(NamedTuple):
    """A channel in any basis that is orthonormal under the cautious cost."""

    channel: Tensor  # (lanes, K, U, M)
    restore: Callable[[Tensor], tuple[Tensor, Tensor]]  # from beams in that basis to beams in modes, and their drives


def in_cautious_metric(known: ComplexArray, at_ports: ComplexArray, variance: Tensor, maps: PortMaps) -> InMetric:
    """The ``known`` channel, for ports whose gains have errors of this ``variance`` (lanes,)."""
    to_drives = as_like(maps.to_drives, variance)
    price = variance[:, None, None] * as_like(power(at_ports).sum(-2), variance)
    basis = cautious_basis(price, to_drives)

    def restore(in_basis: Tensor) -> tuple[Tensor, Tensor]:
        beams = in_basis @ basis
        return beams, beams @ to_drives

    return InMetric(as_like(known, variance) @ basis.mT, restore)


def cautious_basis(price: Tensor, to_drives: Tensor) -> Tensor:
    """Rows (lanes, K, M, M) that are orthonormal beams under the cost ‖beam‖² + Σ price·|drive|².

    ``price`` (lanes, K, M) is what a unit of each port's drive is expected to leak to the users, over the noise.
    ``to_drives`` (..., K, M, M) takes a beam to its drive.
    """
    xp = namespace(price)
    below = root(price)[..., None] * xp.conj(to_drives).mT
    size = below.shape[-1]
    identity = xp.eye(size, dtype=below.dtype, device=device(below))
    identity = xp.broadcast_to(identity, below.shape)
    # The top of Q is the inverse of the cost's Cholesky factor, found without squaring the condition number
    q, _ = xp.linalg.qr(xp.concat([identity, below], axis=-2))
    return xp.conj(q[..., :size, :]).mT
