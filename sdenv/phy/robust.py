"""WMMSE on the expected interference, for channels and transmitters that are known up to errors.

It works on NumPy arrays and torch tensors alike. Channels are over the noise's amplitude, so the noise is 1.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from array_api_compat import array_namespace, device

from sdenv.aliases import Tensor
from sdenv.phy.arithmetic import power, ratio, root
from sdenv.phy.sinr import shannon

_TRIAL = 1


class Belief(NamedTuple):
    """User u receives (mean_u + e_u)·beam, and a beam costs beamᴴ·cost·beam."""

    mean: Tensor  # (lanes, K, U, M)
    cost: Tensor  # (K, M, M)
    error: Tensor  # (lanes, K or 1, U, M, M): E[e* eᵀ]


class Reception(NamedTuple):
    """Expected powers (lanes, K, U)."""

    signal: Tensor
    interference: Tensor  # through the mean channel
    leakage: Tensor  # through the errors

    @property
    def disturbance(self) -> Tensor:
        return 1 + self.interference + self.leakage

    @property
    def sum_rate(self) -> Tensor:
        """(lanes, K) in bit/s/Hz."""
        return shannon(self.signal / self.disturbance).sum(-1)


class Plan(NamedTuple):
    """One iterate."""

    beams: Tensor  # (lanes, K, U, M), each of unit cost
    share: Tensor  # (lanes, K, U) the beams' powers
    reception: Reception

    @property
    def sent(self) -> Tensor:
        return self.beams * root(self.share)[..., None]


def protected(belief: Belief, protection: Tensor, from_error: Tensor) -> Tensor:
    """Beams A_u⁻¹·mean_u* (lanes, K, U, M) that spare each user's mean channel by its ``protection`` and its error by
    ``from_error``, both (lanes, K, U).

    A user knows its own effective channel, so its error does its own beam no harm, and is left out of its A_u.
    """
    matched = belief.mean.conj()
    spared = from_error[..., None, None] * belief.error
    shared = belief.cost + (matched.mT * protection[..., None, :]) @ belief.mean + spared.sum(2)
    return array_namespace(matched).linalg.solve(shared[:, :, None] - spared, matched[..., None])[..., 0]


def spill(belief: Belief, beams: Tensor) -> Tensor:
    """(lanes, K, user, beam): the mean power that each user gets from ``beams`` (lanes, K, U, M) through its error."""
    return abs((beams.conj().mT[:, :, None] * (belief.error @ beams.mT[:, :, None])).sum(-2).real)


def plan(
    belief: Belief,
    protection: Tensor,
    wanted: Tensor,
    budget: float,
    by_cost: bool = True,
    twins: Any = None,
    wariness: Tensor = 1.0,
) -> Plan:
    """Beams for a ``protection``, with powers in proportion to ``wanted``, or ``by_cost`` to that times their cost.

    Both are (lanes, K, U) of any scale. ``wariness`` scales the protection from errors. ``twins`` may
    offer faster `protected` and `spill`.
    """
    xp = array_namespace(wanted)
    protection = shares(protection, budget)
    beams = (twins.protected if twins else protected)(belief, protection, protection * wariness)
    cost = (beams.conj() * (beams @ belief.cost.mT)).sum(-1).real
    beams = beams * root(ratio(1.0, cost))[..., None]
    share = shares(wanted * cost if by_cost else wanted, budget)
    own = xp.eye(share.shape[-1], dtype=share.dtype, device=device(share))
    through_mean = power(belief.mean @ beams.mT) * share[..., None, :]
    by_error = (twins.spill if twins else spill)(belief, beams) * share[..., None, :]
    signal = (through_mean * own).sum(-1)
    interference = (through_mean * (1 - own)).sum(-1)
    return Plan(beams, share, Reception(signal, interference, (by_error * (1 - own)).sum(-1)))


def optimise(belief: Belief, starts: Sequence[Tensor], iterations: int, budget: float, twins: Any = None) -> Plan:
    """WMMSE from equal powers on the users that a start (lanes, K, U; 0 or 1) marks, for NumPy arrays.

    Each subcarrier goes on from the start that is ahead after `_TRIAL` iterations.
    """

    def iterate(current: Plan, count: int) -> Plan:
        for _ in range(count):
            current = plan(belief, *weights(current.reception), budget, True, twins)
        return current

    trial = min(_TRIAL, iterations)
    plans = [iterate(plan(belief, start, start, budget, False, twins), trial) for start in starts]
    return iterate(reduce(better, plans), iterations - trial)


def better(first: Plan, second: Plan) -> Plan:
    """On each subcarrier, the plan that is expected to earn more."""
    ahead = (second.reception.sum_rate > first.reception.sum_rate)[..., None]
    reception = Reception(*(np.where(ahead, b, a) for a, b in zip(first.reception, second.reception, strict=True)))
    beams = np.where(ahead[..., None], second.beams, first.beams)
    return Plan(beams, np.where(ahead, second.share, first.share), reception)


def weights(reception: Reception) -> tuple[Tensor, Tensor]:
    """WMMSE's next protections, and the factors on its next beams' costs that give their powers; both unscaled."""
    signal = reception.signal
    disturbance = reception.disturbance
    return signal / (disturbance * (signal + disturbance)), signal / disturbance**2


def shares(values: Tensor, budget: float) -> Tensor:
    """``values`` (..., U), scaled to add up to the budget."""
    return ratio(budget * values, values.sum(-1)[..., None])
