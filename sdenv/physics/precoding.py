"""The family of precoders w_u ∝ ((1 - t)Z + tI + Σ λ_i h_i* h_iᵀ / ε²)⁻¹ h_u*, on NumPy arrays or torch tensors."""

from array_api_compat import array_namespace, device

from sdenv.aliases import Tensor
from sdenv.physics import knobs as knob_maps
from sdenv.physics.link import beside, power, ratio, root
from sdenv.physics.modes import Modes

SILENT = 1e-100  # a user whose gain over the noise is below this gets no beam
DEPENDENT = 1e-11  # a relative pivot below this is rounding, not a dimension
DEEPEST_SHARED_NULL = 1e-12  # in power; stands for the limit λ → ∞ among dependent users


def precode(channel: Tensor, knobs: Tensor, modes: Modes, noise: float, budget: float) -> Tensor:
    """Beams (..., K, U, M) for ``channel`` (..., K, U, M) and ``knobs`` (..., K, 2U + 1), spending ``budget``.

    Exact nulls cannot exist for linearly dependent users. There the result is the limit of growing λ, which is the
    pseudo-inverse: identical users share a beam.
    """
    xp = array_namespace(channel)
    loss, radiation, cost = (beside(x, channel) for x in (modes.loss, modes.radiation, modes.cost))
    share, strict, slack, t = knob_maps.decode(knobs, loss)
    # The metric is diagonal in the modes; 1 + loss makes it Z_R itself, not a multiple, at the middle knob
    metric = (1 + loss[:, None]) * ((1 - t[..., None]) * radiation + t[..., None]) / cost
    whiten = (metric**-0.5)[..., None, :]
    matched = xp.conj(channel) * whiten
    gain = power(matched).sum(-1) / noise
    audible = gain > SILENT
    matched = matched * xp.where(audible, root(ratio(1.0, gain * noise)), 0.0)[..., None]
    strict = xp.where(audible, strict * gain, 0.0)
    slack = xp.where(strict > 0, slack, 1.0)
    strict, slack = strict / (strict + slack), slack / (strict + slack)

    beams = _protect(matched, strict, slack) * whiten
    spent = power(beams).sum(-1)
    share = xp.where(spent > 0, share, 0.0)
    share = ratio(budget * share, share.sum(-1)[..., None])
    return beams * (root(share) * ratio(1.0, root(spent)))[..., None]


def _protect(matched: Tensor, strict: Tensor, slack: Tensor) -> Tensor:
    """Steer unit ``matched`` beams (..., U, M) away from each user, with weight strict / slack (..., U).

    A QR factorisation, because the Gram matrix would square the condition number.
    """
    xp = array_namespace(matched)
    users, size = matched.shape[-2:]
    identity = xp.eye(users, dtype=matched.dtype, device=device(matched))
    top = (matched * root(strict)[..., None]).mT

    stacked = xp.concat([top, identity * root(slack)[..., None]], axis=-2)
    q, r = xp.linalg.qr(stacked)
    # Modes are sorted by strength, so each pivot is judged against the rows that were still left for it
    remaining = xp.tril(power(stacked)).sum(-2)
    dependent = xp.any(power(xp.linalg.diagonal(r)) <= DEPENDENT**2 * remaining, axis=-1)[..., None]
    if xp.any(dependent):
        slack = xp.where(dependent, slack + DEEPEST_SHARED_NULL, slack)
        q, r = xp.linalg.qr(xp.concat([top, identity * root(slack)[..., None]], axis=-2))

    q = q[..., :size, :]
    dual = xp.conj(xp.linalg.solve(r, xp.conj(q).mT))
    residual = matched - (matched @ xp.conj(q)) @ q.mT
    # The two are parallel; the first is accurate for protected users and the second for ignored ones
    return xp.where((strict > 0.5)[..., None], dual, residual)
