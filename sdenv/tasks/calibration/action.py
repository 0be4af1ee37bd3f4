"""Calibration's action, between its knobs and the ports' corrections. For NumPy arrays and torch tensors."""

import numpy as np
from array_api_compat import array_namespace

from sdenv.aliases import FloatArray, Tensor
from sdenv.config.groups import HardwareSettings
from sdenv.phy.arithmetic import as_like, root

PLAIN_CAUTION = 0.5  # the best without any correction, on the preset's validation seeds
_DEVIATIONS = 5.0  # that a knob reaches
_LEAST_SPAN = np.log(10) / 20, np.radians(5)
_MOST_SPAN = np.inf, np.pi


def spans(hardware: HardwareSettings) -> FloatArray:
    """What a knob of 1 means: (2,) in nepers and in radians."""
    return np.clip(_DEVIATIONS * hardware.port_spread, _LEAST_SPAN, _MOST_SPAN)


def decode(actions: Tensor, hardware: HardwareSettings) -> tuple[Tensor, Tensor]:
    """The corrections' logarithms (lanes, M) and the caution (lanes,) of ``actions`` (lanes, 2M + 1)."""
    actions = array_namespace(actions).clip(actions, -1.0, 1.0)
    gain_span, phase_span = spans(hardware).tolist()
    correction = gain_span * actions[:, :-1:2] + 1j * phase_span * actions[:, 1::2]
    return correction, (1 + actions[:, -1]) ** 4


def encode(correction: Tensor, caution: Tensor, hardware: HardwareSettings) -> Tensor:
    """Actions from a ``correction`` (lanes, 2M) in standard deviations of the errors, and a caution (lanes,)."""
    per_deviation = np.tile(hardware.port_spread / spans(hardware), correction.shape[-1] // 2)
    correction_knobs = correction * as_like(per_deviation, correction)
    caution_knob = root(root(caution))[:, None] - 1
    return array_namespace(correction).concat([correction_knobs, caution_knob], axis=-1).clip(-1, 1)
