"""What a site expects of the beams that it considers, with what the ports' errors would leak."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from sdenv.aliases import Tensor
from sdenv.config.scenario import Scenario
from sdenv.phy.arithmetic import as_like, namespace, power, root
from sdenv.phy.modes import Modes
from sdenv.tasks.network.action import Plan

NO_ERROR_DB = -100
ERROR_SHARE = 0.1


def usual_error_db(scenario: Scenario, share: float = ERROR_SHARE) -> int:
    """The error to plan for, to the nearest 5 dB: a share of the variance that the hardware gives an element's weight.

    With all of it, each site lowers its power to spare its own users, and the network ends up limited by noise.
    """
    s = scenario
    rounding = 0.0 if s.weight_bits is None else 4.0 ** (1 - s.weight_bits) / 3
    variance = (s.port_variance + s.coupling_error**2 + rounding) * share
    return 5 * round(2 * np.log10(variance)) if variance > 1e-6 else NO_ERROR_DB


def relative_error(error_db: float) -> float | None:
    return None if error_db <= NO_ERROR_DB else 10 ** (error_db / 10)


class Planner:
    """For one slot's ``channel`` (rows, K, V, M) over the noise's amplitude. It is in modes if there is an ``error``.

    Each element's weight is taken to be wrong by the relative variance ``error``, which is one number or (rows, 1, 1).
    A beam then also pays for the size of its weights, which is what diagonal loading charges for. ``twins`` is a
    backend that takes the ``channel``'s kind of array.
    """

    def __init__(self, channel: Tensor, users: int, error: Tensor | None, modes: Modes, twins: Any) -> None:
        self.channel = channel
        self._users = users
        self._twins = twins
        self._exposure = None  # (rows, K, V) what a unit of the weights' squared norm leaks to each user
        if error is not None:
            self._loss = as_like(modes.loss, channel)
            self._weight_norm = as_like(1 / modes.cost, channel)  # (K, M) of a unit of power in each mode
            at_elements = (power(channel) / self._weight_norm[:, None]).sum(-1)
            self._exposure = error * at_elements / modes.size

    def converted(self, convert: Callable[[np.ndarray], Tensor], twins: Any) -> "Planner":
        """The same on another kind of array, which those ``twins`` take."""
        other = copy.copy(self)
        vars(other).update({name: convert(x) for name, x in vars(self).items() if isinstance(x, np.ndarray)})
        vars(other).update(_twins=twins)
        return other

    def gains(self, protection: Tensor) -> Tensor:
        """What each known user gets from each beam of unit power (rows, K, V, U), for a ``protection`` (rows, K, V)."""
        beams, _ = self._unit_beams(self.channel, protection, self._whitening(protection))
        received = self._twins.received_powers(self.channel, beams)
        if self._exposure is None:
            return received
        weight_norm = (power(beams) * self._weight_norm[:, None]).sum(-1)
        return received + self._exposure[..., None] * weight_norm[..., None, :]

    def gram(self, protection: Tensor, exposed: Tensor) -> Tensor:
        """The own users' Gram matrix (rows, K, U, U) in the metric of that ``protection`` of the others.

        The errors' leakage is charged to the protections ``exposed``.
        """
        channel = self.channel if self._exposure is None else self.channel * self._whitening(exposed)
        beams, cost = self._unit_beams(channel, protection)
        return (channel[..., : self._users, :] @ beams.mT) * root(cost)[..., None, :]

    def plan(self, beam_power: Tensor, protection: Tensor) -> Plan:
        """With the loading that gives the beams of `gains`."""
        if self._exposure is None:
            return Plan(beam_power, protection)
        # The loading's metric is this share of the one that was planned in
        scale = (1 + self._loss) / (1 + self._loss + self._weights_price(protection))
        return Plan(beam_power, protection * scale[..., None], root(root(1 - scale)))

    def _weights_price(self, protection: Tensor) -> Tensor:
        return namespace(protection).einsum("nkv,nkv->nk", protection, self._exposure)

    def _unit_beams(self, channel: Tensor, protection: Tensor, whiten: Tensor | None = None) -> Any:
        amplitude = namespace(protection).ones_like(protection[..., : self._users])
        return self._twins.protected_beams(channel, protection, amplitude, whiten)

    def _whitening(self, protection: Tensor) -> Tensor | None:
        if self._exposure is None:
            return None
        return ((1 + self._weights_price(protection)[..., None] * self._weight_norm) ** -0.5)[..., None, :]
