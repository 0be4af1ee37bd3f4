"""Channels and beams as Beamforming shows them: real and imaginary parts in a basis that every machine agrees on.

It is a line's polynomial basis, or else the element weights or a network's inputs, whitened symmetrically by Z_R. A
symmetric matrix function does not depend on how an SVD happened to turn its clustered vectors.
"""

import numpy as np
from array_api_compat import array_namespace

from sdenv.aliases import ComplexArray, FloatArray, Tensor
from sdenv.phy import gram
from sdenv.phy.arithmetic import as_like, power, ratio
from sdenv.phy.modes import Modes
from sdenv.phy.sinr import to_budget


def show(channel: ComplexArray, modes: Modes, noise: float) -> list[FloatArray]:
    """Float32 (lanes, size): each user's gain, its unit channel, and its unit channel on the lossless array."""
    gain, unit = gram.directions(channel, noise)
    lossless = gram.directions(unit / np.sqrt(modes.efficiency)[:, None], 1.0)[1]
    return [
        gram.level(gain).astype(np.float32).reshape(len(gain), -1),
        _parts(unit @ modes.rotation.mT),
        _parts(lossless @ modes.rotation.mT),
    ]


def recover(level: FloatArray, lossless: FloatArray, modes: Modes, noise: float) -> ComplexArray:
    """The channel (lanes, K, U, M) that was shown. Only the lossless form keeps the weak modes in float32."""
    shape = lossless.astype(float).view(complex).reshape(len(level), len(modes.loss), -1, modes.size) @ modes.projection
    gain = gram.linear(level).reshape(shape.shape[:-1])
    return shape * np.sqrt(ratio(gain * noise, power(shape).sum(-1)))[..., None]


def to_parts(beams: ComplexArray, modes: Modes) -> FloatArray:
    """The float32 action (lanes, size) for ``beams`` (lanes, K, U, M) in modes."""
    return _parts(beams @ modes.rotation.conj().mT)


def _parts(vectors: ComplexArray) -> FloatArray:
    return vectors.astype(np.complex64).view(np.float32).reshape(len(vectors), -1)


def aim(parts: Tensor, modes: Modes, budget: float) -> Tensor:
    """Beams (lanes, K, U, M) in modes that spend ``budget``, from an action (lanes, K, 2·U·M) of any scale."""
    xp = array_namespace(parts)
    parts = ratio(parts, xp.max(abs(parts), axis=-1, keepdims=True)).reshape(*parts.shape[:2], -1, modes.size, 2)
    return to_budget((parts[..., 0] + 1j * parts[..., 1]) @ as_like(modes.rotation + 0j, parts), budget)
