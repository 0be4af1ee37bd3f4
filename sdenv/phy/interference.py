"""Beams that also spare other sites' users, and what all sites' beams bring. For NumPy arrays and torch tensors.

A site serves U users and knows the channels of V, its own first. S sites have N = S·U users in all.
"""

from typing import NamedTuple

from array_api_compat import device

from sdenv.aliases import Tensor
from sdenv.phy.arithmetic import namespace, power, ratio, root

DEEPEST_NULL = 1e10  # the most protection × gain, which leaves a user about 1e-20 of what an unprotected one gets


class Reception(NamedTuple):
    """Powers (..., U) at a site's own users."""

    signal: Tensor
    own_interference: Tensor  # from its site's other beams
    interference: Tensor  # from other sites

    def sinr(self, noise: float) -> Tensor:
        return self.signal / (noise + self.own_interference + self.interference)


def protected_beams(
    channel: Tensor, protection: Tensor, amplitude: Tensor, whiten: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Beams (..., U, M) along x_u = (D + Σ λ_v h_v* h_vᵀ)⁻¹ h_u* for the first U users, and ‖x_u‖² (..., U).

    Their norms are the ``amplitude`` (..., U). D is diagonal, with the entries ``whiten``⁻² (..., 1, M), or else 1.
    ``channel`` h is (..., V, M), and ``protection`` λ (..., V) may be infinite. This is `precoding.precode`'s family,
    solved over the elements, which is the smaller side when a site knows many users.
    """
    xp = namespace(channel)
    whiten = 1.0 if whiten is None else whiten
    channel = channel * whiten
    gain = power(channel).sum(-1)
    protection = xp.minimum(protection, ratio(DEEPEST_NULL, gain))
    matched = xp.conj(channel).mT
    identity = xp.eye(channel.shape[-1], dtype=channel.dtype, device=device(channel))
    metric = identity + (matched * protection[..., None, :]) @ channel
    beams = xp.linalg.solve(metric, matched[..., : amplitude.shape[-1]]).mT * whiten
    cost = power(beams).sum(-1)
    return beams * ratio(amplitude, root(cost))[..., None], cost


def received_powers(channel: Tensor, beams: Tensor) -> Tensor:
    """(..., V, U): what each user of ``channel`` (..., V, M) gets from each of ``beams`` (..., U, M)."""
    return power(channel @ beams.mT)


def own_reception(received: Tensor) -> tuple[Tensor, Tensor]:
    """Each own user's signal, and what it gets from the other beams (..., U), from `received_powers` (..., V, U)."""
    xp = namespace(received)
    users = received.shape[-1]
    others = 1 - xp.eye(users, dtype=received.dtype, device=device(received))
    own = received[..., :users, :]
    return xp.linalg.diagonal(own), xp.einsum("...uj,uj->...u", own, others)


def reception(received: Tensor, sites: int) -> Reception:
    """Of every site's users (lanes · S, K, U), from the `received_powers` (lanes · S, K, N, U) of all users."""
    xp = namespace(received)
    rows, subbands, _, users = received.shape
    by_pair = received.reshape(-1, sites, subbands, sites, users, users)  # the sender, and the user's site
    others = 1 - xp.eye(sites, dtype=received.dtype, device=device(received))
    interference = xp.einsum("nsktu,st->ntku", xp.einsum("nsktuj->nsktu", by_pair), others)
    own = xp.einsum("nsksuj->nskuj", by_pair).reshape(rows, subbands, users, users)
    return Reception(*own_reception(own), interference.reshape(rows, subbands, users))
