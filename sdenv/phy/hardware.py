"""The beams that an imperfect transmitter really sends. Works on NumPy arrays and torch tensors alike."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdenv.aliases import ComplexArray, Tensor
from sdenv.phy.arithmetic import as_like, namespace, power, ratio
from sdenv.phy.sinr import to_budget


class Trim(NamedTuple):
    """A factor on each port's drive."""

    log_gain: Tensor  # (..., M)
    drives: Tensor  # (..., K, U, M) of the beams that it applies to, before it does


@dataclass(frozen=True)
class Transmitter:
    """Row-vector maps (..., K, M, M) around the port drives; leading axes are lanes."""

    to_drives: ComplexArray  # intended beam to port drive, through the C that the base station believes in
    port_beams: ComplexArray  # port drive to the beam of faultless ports, through the true C
    misjudged: ComplexArray | None  # what that has over the believed map; None if the base station knows C
    bits: int | None  # of each drive's real and imaginary part; None for no quantisation
    error: ComplexArray  # (..., 1, 1, M) the logarithm of each port's gain
    charges_reflection: bool  # whether incident power is what the budget counts
    reflection: ComplexArray | None  # Sᵀ, where it is known
    _narrowed: dict[int, "Transmitter"] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def miss(self) -> ComplexArray | None:
        """From an intended beam to what the real one has over it, formed without cancellation; None for nothing."""
        if self.misjudged is None and not self.error.any():
            return None
        from_drives = np.expm1(self.error).mT * self.port_beams
        return self.to_drives @ (from_drives if self.misjudged is None else from_drives + self.misjudged)

    def on(self, subcarrier: int) -> "Transmitter":
        """The transmitter of one subcarrier, as a band with K = 1."""
        if subcarrier not in self._narrowed:
            maps = {name: getattr(self, name) for name in ("to_drives", "port_beams", "misjudged", "reflection")}
            only = slice(subcarrier, subcarrier + 1)
            narrowed = {name: value[..., only, :, :] for name, value in maps.items() if value is not None}
            self._narrowed[subcarrier] = replace(self, **narrowed)
        return self._narrowed[subcarrier]

    def with_true_coupling(self, beams: Tensor, drives: Tensor) -> Tensor:
        """What faultless ports make of the ``drives`` for those ``beams``."""
        return beams if self.misjudged is None else beams + drives @ as_like(self.misjudged, beams)

    def excess_gain(self, trim: Trim) -> Tensor:
        """Each port's gain (..., 1, 1, M) with its error and the ``trim``, less 1."""
        log_gain = trim.log_gain[..., None, None, :]
        return namespace(log_gain).expm1(log_gain + as_like(self.error, log_gain))

    def __call__(self, beams: Tensor, budget: float, trim: Trim | None = None) -> Tensor:
        """What ``beams`` (..., K, U, M) turn into, scaled back to the budget."""
        xp = namespace(beams)
        if trim is None:
            sent = beams if self.miss is None else beams + beams @ as_like(self.miss, beams)
        else:
            excess = (trim.drives * self.excess_gain(trim)) @ as_like(self.port_beams, beams)
            sent = self.with_true_coupling(beams, trim.drives) + excess
        if self.bits is None and not self.charges_reflection:
            return to_budget(sent, budget)
        if trim is None:
            drives = beams @ as_like(self.to_drives, beams)
        else:
            drives = trim.drives * xp.exp(trim.log_gain)[..., None, None, :]
        gain = as_like(np.exp(self.error), beams)
        if self.bits is not None:
            rounding = quantise(drives, self.bits) - drives
            if hasattr(rounding, "detach"):
                rounding = rounding.detach()  # gradients pass straight through the quantiser
            drives = drives + rounding
            sent = sent + (rounding * gain) @ as_like(self.port_beams, beams)
        if not self.charges_reflection:
            return to_budget(sent, budget)
        drives = drives * gain
        accepted = power(sent).sum(-1).sum(-1)
        incident = power(drives).sum(-1).sum(-1)
        if self.reflection is not None:
            reflected = power(drives @ as_like(self.reflection, beams)).sum(-1).sum(-1)
            return to_budget(sent, budget, ratio(accepted * incident, incident - reflected))
        return to_budget(sent, budget, xp.maximum(accepted, incident))


def send(transmitter: Transmitter, beams: ComplexArray, budget: float, trim: Trim | None = None) -> ComplexArray:
    """The transmitter's call, as a function that has a compiled twin."""
    return transmitter(beams, budget, trim)


def quantise(drives: Tensor, bits: int) -> Tensor:
    """Round the real and imaginary parts of each beam's drive (..., M) to ``bits`` bits of its own full scale."""
    xp = namespace(drives)
    larger_part = xp.maximum(abs(drives.real), abs(drives.imag))
    full_scale = xp.max(larger_part, axis=-1, keepdims=True)
    step = full_scale / (2 ** (bits - 1) - 1)
    in_phase = xp.round(ratio(drives.real, step))
    quadrature = xp.round(ratio(drives.imag, step))
    return (in_phase + 1j * quadrature) * step
