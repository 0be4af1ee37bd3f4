"""From pattern files to realised gain in exp(+jωt), with what the user says where the files do not."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.config.array import ArraySettings
from sdenv.files.arrays import cached_patterns
from sdenv.files.doubts import doubt
from sdenv.files.patterns.far_fields import VOLTS_TO_GAIN, Patterns
from sdenv.phy.arithmetic import power

_SAME_POWER = 0.01  # relative
_PEAK_GAINS_DBI = (-20.0, 40.0)  # of an array's best port; a badly matched one, and a dish
_WITH_S = "give it as patterns= beside touchstone="


def load_patterns(
    path: Path, settings: ArraySettings, carrier_hz: float, has_touchstone: bool = False
) -> tuple[list[Patterns], FloatArray]:
    """A file's patterns for each frequency, in ascending order, and those frequencies (F,) in Hz.

    Patterns that name no frequency are taken to be at the carrier. They are the root of realised gain, unless
    ``has_touchstone`` says that S will tell what drove them; volts are then scaled as for an incident watt.
    """
    sets = sorted(cached_patterns(path), key=lambda one: _frequency_hz(one, carrier_hz))
    ports = sets[0].field.shape[-1]
    if ports != settings.elements:
        raise ValueError(f"{path}: wrong port count: it has {ports}, the array {settings.elements}")
    known = np.array([_frequency_hz(one, carrier_hz) for one in sets])
    if known[0] <= 0 or np.any(np.diff(known) == 0):
        raise ValueError(f"{path}: its frequencies must be positive and distinct")
    if len({(one.unit, one.voltage_sources, None if one.axes is None else one.axes.tobytes()) for one in sets}) > 1:
        raise ValueError(f"{path}: its frequencies differ in their units or axes")
    if settings.stimulus_w is not None and sets[0].unit in ("gain", "ieee"):
        warnings.warn(f"stimulus_w has no effect, because {path} holds gain, not volts", stacklevel=2)
    scaled = [_as_realised_gain(one, settings) for one in sets]
    for one in scaled:
        _check_scale(path, one, has_touchstone)
    for words in _doubts(scaled[0], has_touchstone):
        doubt(f"{path}: {words}", settings.trust_files)
    return [_with_notes(one, hertz, settings) for one, hertz in zip(scaled, known, strict=True)], known


def _frequency_hz(patterns: Patterns, carrier_hz: float) -> float:
    """The patterns' frequency. One from a file's name is in the unit, Hz to THz, that puts it nearest the carrier."""
    if not patterns.named_frequency:
        return patterns.frequency_hz or carrier_hz
    decades = np.log10(carrier_hz / patterns.named_frequency)
    unit_hz = 1e3 ** round(decades / 3)
    return float(patterns.named_frequency * unit_hz)


def _as_realised_gain(patterns: Patterns, settings: ArraySettings) -> Patterns:
    """The patterns in the exp(+jωt) convention, and as the root of realised gain if their stimulus is known."""
    field = patterns.field.conj() if settings.time_convention == "-jwt" else patterns.field
    patterns = replace(patterns, field=field)
    if patterns.unit == "unsaid" and not settings.stimulus_w:
        note = "its squared magnitudes are realised gain, about one phase origin"
        return replace(patterns, unit="gain", notes=(*patterns.notes, note))
    if patterns.unit in ("gain", "ieee"):
        return patterns
    stimuli = {
        "stimulus_w says": settings.stimulus_w,
        "the file says": patterns.stimulus_w,
        "is usual": patterns.usual_w,
    }
    for source, stimulus in stimuli.items():
        if stimulus:
            note = f"its fields are peak volts for an incident {stimulus:g} W, as {source}"
            field = field * (VOLTS_TO_GAIN / np.sqrt(stimulus))
            return replace(patterns, field=field, unit="gain", input_w=None, notes=(*patterns.notes, note))
    return replace(patterns, field=field * VOLTS_TO_GAIN)


def _check_scale(path: Path, patterns: Patterns, has_touchstone: bool) -> None:
    """Raise if nothing tells the patterns' scale."""
    if patterns.unit == "ieee" and not has_touchstone:
        raise ValueError(
            f"{path}: no relative amplitudes: gain is over each port's accepted power; {_WITH_S}, or export "
            "realised gain (Grlz) or the E-field"
        )
    if patterns.unit == "volts" and not (has_touchstone and patterns.voltage_sources):
        or_with_s = f", or {_WITH_S}" if patterns.voltage_sources else ""
        raise ValueError(
            f"{path}: its fields are in volts for a power that it does not name; set stimulus_w to the incident "
            f"power of each port's source, or export realised gain{or_with_s}"
        )


def _doubts(patterns: Patterns, has_touchstone: bool) -> Iterator[str]:
    """In words, why scaled ``patterns`` may not be what they are taken for."""
    yield from patterns.doubts
    if copies := _first_copies(patterns):
        yield f"ports {copies[0]} and {copies[1]} have the same pattern, as if one were a copy"
    powers = patterns.incident_w
    unequal_waves = powers is not None and np.ptp(powers) > _SAME_POWER * powers.mean()
    if patterns.voltage_sources and unequal_waves and not has_touchstone:
        yield (
            "its sources sent unequal waves, as voltages across the ports do. Each pattern's phase is then "
            f"that of its voltage, so the drives' phases will be off; {_WITH_S}"
        )
    peak = power(patterns.field).sum(0).max()
    lowest, highest = _PEAK_GAINS_DBI
    if patterns.unit != "volts" and peak > 0 and not lowest < 10 * np.log10(peak) < highest:
        yield (
            f"its highest gain is {10 * np.log10(peak):.0f} dBi, so the scale seems wrong; for fields in volts, set "
            "stimulus_w to the incident power at that frequency"
        )


def _first_copies(patterns: Patterns) -> tuple[int, int] | None:
    """Two ports, counted from 1, that have the very same pattern."""
    if patterns.positions_m is not None:
        return None  # about their own origins, the ports may well have one pattern
    first_with: dict[bytes, int] = {}
    for port, field in enumerate(np.moveaxis(patterns.field, -1, 0), 1):
        first = first_with.setdefault(field.tobytes(), port)
        if first != port and field.any():
            return first, port
    return None


def _with_notes(patterns: Patterns, frequency_hz: float, settings: ArraySettings) -> Patterns:
    notes = [*patterns.notes, f"its time factor is exp({settings.time_convention.replace('w', 'ω')}) (time_convention)"]
    if patterns.named_frequency:
        notes.append(f"f={patterns.named_frequency:g} in its files' names is {frequency_hz / 1e9:g} GHz")
    elif not patterns.frequency_hz:
        notes.append("it names no frequency, so it holds at the carrier")
    if patterns.positions_m is not None:
        notes.append("each port's phase is about its own origin, and is referred to the first port's")
    if patterns.axes is not None:
        notes.append("its grid of directions has axes of its own, and is turned to the model's")
    return replace(patterns, notes=tuple(notes))
