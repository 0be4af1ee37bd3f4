"""From pattern files to realised gain in exp(+jωt), with what the user says where the files do not."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.config.array import ArraySettings
from sdenv.files.arrays import cached_patterns
from sdenv.files.patterns.far_fields import VOLTS_TO_GAIN, Patterns


def load_patterns(path: Path, settings: ArraySettings, carrier_hz: float) -> tuple[list[Patterns], FloatArray]:
    """A file's patterns for each frequency, in ascending order, and those frequencies (F,) in Hz.

    Patterns that name no frequency are taken to be at the carrier.
    """
    sets = sorted(cached_patterns(path), key=lambda one: _frequency_hz(one, carrier_hz))
    ports = sets[0].field.shape[-1]
    if ports != settings.elements:
        raise ValueError(f"{path}: wrong port count: it has {ports}, the array {settings.elements}")
    known = np.array([_frequency_hz(one, carrier_hz) for one in sets])
    if known[0] <= 0 or np.any(np.diff(known) == 0):
        raise ValueError(f"{path}: its frequencies must be positive and distinct")
    if settings.stimulus_w is not None and sets[0].unit == "gain":
        warnings.warn(f"stimulus_w has no effect, because {path} holds realised gain, not volts", stacklevel=2)
    return [_as_realised_gain(path, one, settings) for one in sets], known


def _frequency_hz(patterns: Patterns, carrier_hz: float) -> float:
    """The patterns' frequency. One from a file's name is in the unit, Hz to THz, that puts it nearest the carrier."""
    if not patterns.named_frequency:
        return patterns.frequency_hz or carrier_hz
    decades = np.log10(carrier_hz / patterns.named_frequency)
    unit_hz = 1e3 ** round(decades / 3)
    return float(patterns.named_frequency * unit_hz)


def _as_realised_gain(path: Path, patterns: Patterns, settings: ArraySettings) -> Patterns:
    """The patterns as the root of realised gain, in the exp(+jωt) convention."""
    field = patterns.field.conj() if settings.time_convention == "-jwt" else patterns.field
    if patterns.unit == "volts" or (patterns.unit == "unsaid" and settings.stimulus_w):
        stimulus = settings.stimulus_w or patterns.stimulus_w
        if stimulus is None:
            raise ValueError(
                f"{path}: its fields are in volts for a power that it does not name; set stimulus_w to the incident "
                "power of each port's source, or export realised gain"
            )
        field = field * (VOLTS_TO_GAIN / np.sqrt(stimulus))
    return replace(patterns, field=field, unit="gain")
