"""The hot path twice: readable NumPy, and the compiled kernels that are the default."""

import importlib
import os
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

from sdenv import limits
from sdenv.aliases import ComplexArray, FloatArray
from sdenv.phy import (
    beams,
    bler,
    capacity,
    caution,
    estimation,
    gram,
    hardware,
    interference,
    least_squares,
    multipath,
    port_errors,
    precoding,
    robust,
    sinr,
    staleness,
    wmmse,
)
from sdenv.phy.modes import Modes

_WAY_OUT = 'Where Numba does not work, backend="numpy" or NUMBA_DISABLE_JIT=1 runs sdenv on slower NumPy code.'


class Twin:
    """The function of the same name in a module of `sdenv.kernels`, or the ``readable`` one if Numba is off."""

    def __init__(self, readable: Callable[..., Any], module: str) -> None:
        self.readable = readable
        self._module = f"sdenv.kernels.{module}"
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if self._compiled is None:
            self._compiled = self.readable if _numba_is_off() else self._load()
        try:
            return self._compiled(*arguments, **keywords)
        except Exception as error:  # a first call compiles, and a compiler fails in any way it likes
            if not isinstance(error, ValueError | MemoryError | Warning):
                error.add_note(_WAY_OUT)
            raise

    def _load(self) -> Any:
        try:
            module = importlib.import_module(self._module)
        except Exception as error:  # a Numba that does not fit its NumPy or its system raises errors of many kinds
            raise ImportError(f"sdenv cannot load its kernels ({error}). {_WAY_OUT}") from error
        return getattr(module, self.readable.__name__)

    def __getstate__(self) -> dict[str, Any]:
        """A copy finds its kernel again, and takes no machine code along."""
        return vars(self) | {"_compiled": None}


@cache  # so it warns once
def _numba_is_off() -> bool:
    """Read without Numba, which may be the very thing that does not load."""
    is_off = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
    if is_off:
        warnings.warn("NUMBA_DISABLE_JIT is set, so sdenv runs on slower NumPy code", stacklevel=3)
    return is_off


class Backend:
    """The hot functions: their compiled twins if ``name`` is "numba", and otherwise their readable NumPy forms."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.fade_and_sum = self.pick(Twin(multipath.fade_and_sum, "paths"))
        self.fade_block = self.pick(Twin(multipath.fade_block, "paths"))
        self.delayed = self.pick(Twin(multipath.delayed, "paths"))
        self.estimate = self.pick(Twin(estimation.estimate, "ports"))
        self.send = self.pick(Twin(hardware.send, "ports"))
        self.design = self.pick(Twin(design, "precoding"))
        self.receive = self.pick(Twin(receive, "precoding"))
        self.describe = self.pick(Twin(describe, "gram"))
        self.show = self.pick(Twin(beams.show, "beams"))
        self.show_units = self.pick(Twin(beams.show_units, "beams"))
        self.aim = self.pick(Twin(beams.aim, "beams"))
        self.wmmse = self.pick(Twin(wmmse.wmmse, "wmmse"))
        self.marginal_rates = self.pick(Twin(capacity.marginal_rates, "capacity"))
        self.protected = self.pick(Twin(robust.protected, "robust"))
        self.spill = self.pick(Twin(robust.spill, "robust"))
        self.protected_beams = self.pick(Twin(interference.protected_beams, "interference"))
        self.received_powers = self.pick(Twin(interference.received_powers, "interference"))
        self.shown_directions = self.pick(Twin(gram.shown_directions, "beams"))
        self.in_cautious_metric = self.pick(Twin(caution.in_cautious_metric, "caution"))
        self.one_slot = self.pick(Twin(port_errors.one_slot, "evidence"))
        self.residuals = self.pick(Twin(port_errors.residuals, "port_errors"))
        self.normal_equations = self.pick(Twin(least_squares.normal_equations, "least_squares"))
        self.posterior_covariance = self.pick(Twin(least_squares.posterior_covariance, "least_squares"))
        self.posterior_step = self.pick(Twin(least_squares.posterior_step, "least_squares"))
        self.coherence = self.pick(Twin(staleness.coherence, "staleness"))
        self.store_estimates = self.pick(Twin(staleness.store_estimates, "staleness"))
        self.leakage = self.pick(Twin(staleness.leakage, "staleness"))
        self.select_mcs = self.pick(Twin(bler.select_mcs, "bler"))
        self.attempt = self.pick(Twin(bler.attempt, "bler"))

    def pick(self, twin: Twin) -> Callable[..., Any]:
        """This backend's form of a function."""
        return twin if self.name == "numba" else twin.readable

    def __reduce__(self) -> tuple[Any, ...]:
        return backend_named, (self.name,)


def backend_named(name: str) -> Backend:
    backends = {backend.name: backend for backend in (COMPILED, READABLE)}
    if name not in backends:
        raise limits.unknown("backend", name, backends)
    return backends[name]


def design(
    channel: ComplexArray, knobs: FloatArray, modes: Modes, noise: float, budget: float, keep_beams: bool
) -> tuple[ComplexArray | None, FloatArray, FloatArray]:
    """The beams that ``knobs`` ask for (if kept), and the SINR and efficiency they would have on ``channel``."""
    made = precoding.precode(channel, knobs.astype(float), modes, noise, budget)
    expected_sinr, efficiency = receive(channel, made, modes, noise)
    kept = made if keep_beams else None
    return kept, expected_sinr, efficiency


def receive(channel: ComplexArray, sent: ComplexArray, modes: Modes, noise: float) -> tuple[FloatArray, FloatArray]:
    """Each user's linear SINR and its beam's radiation efficiency, both (lanes, K, U), for the beams ``sent``."""
    return sinr.receive(channel, sent, modes.efficiency, noise)


def describe(channel: ComplexArray, modes: Modes, noise: float, clear: bool) -> list[FloatArray]:
    """The features of `gram.describe`, each flattened to (lanes, size)."""
    features = gram.describe(channel, modes.efficiency, noise, clear)
    return [feature.reshape(len(channel), -1) for feature in features]


COMPILED = Backend("numba")
READABLE = Backend("numpy")
