"""What is wrong with stored CSI: how much has faded since, where that error points, and what beams leak through it.

``rows`` (lanes, K, U, sources, R, M) are factors of each source's covariance, over the noise.
"""

import numpy as np

from sdenv.aliases import BoolArray, ComplexArray, FloatArray, IntArray
from sdenv.phy.arithmetic import power, ratio, root


def coherence(mean_power: FloatArray, keep: ComplexArray, tone_turns: ComplexArray, age: IntArray) -> FloatArray:
    """The share (lanes, U) of a user's power, over the tones, that its channel of ``age`` slots ago predicts.

    ``mean_power`` and ``keep``, a path's correlation from slot to slot, are (lanes, U, paths). ``tone_turns`` has a
    leading axis of tones, or is a single 1.
    """
    kept = mean_power * keep ** age[..., None] * tone_turns
    autocorrelation = kept.sum(-1)  # (T, lanes, U)
    predicted = ratio(power(autocorrelation).mean(0), mean_power.sum(-1) ** 2)
    return np.minimum(predicted, 1)


def store_estimates(
    users: BoolArray,
    estimates: ComplexArray,
    rows: ComplexArray,
    powers: FloatArray,
    channel: ComplexArray,
    strength: FloatArray,
    aside: FloatArray,
) -> None:
    """Put the ``estimates`` (lanes, K, U, M) of ``users`` (lanes, U) into ``channel``, their squared norms into
    ``strength``, and into ``aside`` how much of each source's ``powers`` (lanes, K, U, sources) lies off them."""
    lane, user = np.nonzero(users)
    fresh = estimates[lane, :, user]
    strength[lane, :, user] = power(fresh).sum(-1)
    unit = fresh.conj() * root(ratio(1.0, strength[lane, :, user]))[..., None]
    along = power(np.einsum("nksrm,nkm->nksr", rows[lane, :, user], unit)).sum(-1)
    channel[lane, :, user] = fresh
    aside[lane, :, user] = np.maximum(powers[lane, :, user] - along, 0)


def leakage(rows: ComplexArray, shares: FloatArray, users: IntArray, beams: ComplexArray) -> FloatArray:
    """The mean power (lanes, K, S) that each of ``users`` (lanes, K, S) gets from the others' ``beams``
    (lanes, K, S, M), through an error whose sources have these ``shares`` (lanes, U, sources).

    It is 0 for a user without a beam of its own.
    """
    lanes, subbands, count = users.shape
    lane = np.arange(lanes)[:, None, None]
    subband = np.arange(subbands)[:, None]
    own_rows = rows[lane, subband, users]
    stacked = own_rows.reshape(lanes, subbands, -1, beams.shape[-1])
    received = power(stacked @ beams.mT).reshape(*own_rows.shape[:-1], count)
    others = 1 - np.eye(count)
    by_source = np.einsum("nkusrj,uj->nkus", received, others)
    return (by_source * shares[lane, users]).sum(-1) * beams.any(-1)
