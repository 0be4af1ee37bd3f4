"""Calibration's action, between its knobs and the ports' corrections. For NumPy arrays and torch tensors."""

import math

from sdenv.aliases import Tensor
from sdenv.config.groups import HardwareSettings
from sdenv.phy.arithmetic import as_like, namespace, root

PLAIN_CAUTION = 0.5  # the best without any correction, on the preset's validation seeds
_DEVIATIONS = 5.0  # that a knob reaches
_LEAST_GAIN_SPAN = math.log(10) / 20
_LEAST_PHASE_SPAN = math.radians(5)


def spans(hardware: HardwareSettings) -> tuple[float, float]:
    """What a knob of 1 means, in nepers and in radians."""
    gain, phase = hardware.port_spread.tolist()
    return max(_DEVIATIONS * gain, _LEAST_GAIN_SPAN), min(max(_DEVIATIONS * phase, _LEAST_PHASE_SPAN), math.pi)


def decode(actions: Tensor, hardware: HardwareSettings) -> tuple[Tensor, Tensor]:
    """The corrections' logarithms (lanes, M) and the caution (lanes,) of ``actions`` (lanes, 2M + 1)."""
    actions = actions.clip(-1.0, 1.0)
    return corrections(actions[:, :-1], hardware), (1 + actions[:, -1]) ** 4


def corrections(knobs: Tensor, hardware: HardwareSettings) -> Tensor:
    """Their logarithms (lanes, M), from the ports' ``knobs`` (lanes, 2M) in [-1, 1]."""
    gain_span, phase_span = spans(hardware)
    return gain_span * knobs[:, ::2] + 1j * phase_span * knobs[:, 1::2]


def encode(correction: Tensor, caution: Tensor, hardware: HardwareSettings) -> Tensor:
    """Actions from a ``correction`` (lanes, 2M) in standard deviations of the errors, and a caution (lanes,)."""
    per_deviation = as_like(hardware.port_spread / spans(hardware), correction)
    correction_knobs = (correction.reshape(len(correction), -1, 2) * per_deviation).reshape(correction.shape)
    caution_knob = root(root(caution))[:, None] - 1
    return namespace(correction).concat([correction_knobs, caution_knob], axis=-1).clip(-1, 1)
