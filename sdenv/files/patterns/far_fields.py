"""What every reader of embedded element patterns returns, and what they share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sdenv import limits
from sdenv.aliases import ComplexArray, FloatArray
from sdenv.files.text import read_text

VOLTS_TO_GAIN = (2 * np.pi / 376.730313) ** 0.5  # peak r·E for 1 W incident, to the root of realised gain


@dataclass(frozen=True)
class Patterns:
    """Far fields at one frequency, as the file gives them."""

    frequency_hz: float | None  # None where the file does not say
    zenith_deg: FloatArray  # (D,)
    azimuth_deg: FloatArray  # (D,)
    field: ComplexArray  # (polarisations, D, ports)
    positions_m: FloatArray | None = None  # (ports, 3) each port's own phase origin, in the model's coordinates
    spherical: bool = True  # whether the polarisations are θ and φ, in that order
    # The root of realised "gain", of "ieee" gain (over accepted power), "volts", or "unsaid", which is taken for gain
    unit: str = "gain"
    stimulus_w: float | None = None  # for volts: the incident power that the file names
    usual_w: float | None = None  # or else the one that is usual for the solver
    named_frequency: float | None = None  # the number in a file's name, whose unit is not given
    axes: FloatArray | None = None  # (3, 3) whose columns are the grid's x, y and z in the model's; None if the same
    voltage_sources: bool = False  # whether the ports may have been driven by voltages, and not by waves
    incident_w: FloatArray | None = None  # (ports,) each source's incident power, where volts and realised gain give it
    input_w: FloatArray | None = None  # (ports,) the power that each source delivered, where volts and gain give it
    scattering: ComplexArray | None = None  # (ports, ports) S at 50 Ω, where the file holds it
    notes: tuple[str, ...] = ()  # in words, what was taken for the things that the file leaves open
    doubts: tuple[str, ...] = ()  # and why it may have been misread

    def in_grid(self, vectors: FloatArray) -> FloatArray:
        """``vectors`` (..., 3) of the model, in the coordinates of the grid of directions."""
        return vectors if self.axes is None else vectors @ self.axes


def side_by_side(files: Sequence[Path], ports: Sequence[Patterns]) -> Patterns:
    """Join the patterns of single ``ports`` at one frequency into an array's. Errors name the port's file."""
    first = ports[0]
    for file, port in zip(files, ports, strict=True):
        same_zeniths = np.array_equal(port.zenith_deg, first.zenith_deg)
        same_azimuths = np.array_equal(port.azimuth_deg, first.azimuth_deg)
        if not (same_zeniths and same_azimuths):
            raise ValueError(f"{file}: its directions differ from those of {files[0].name}; is one cut short?")
        if _scale_and_basis(port) != _scale_and_basis(first):
            raise ValueError(f"{file}: it has other units, components or another stimulus than {files[0].name}")
        if not np.allclose(port.in_grid(np.eye(3)), first.in_grid(np.eye(3)), atol=1e-5):
            raise ValueError(f"{file}: its coordinates are turned against those of {files[0].name}; use the same axes")

    def joined(name: str) -> FloatArray | None:
        parts = [getattr(port, name) for port in ports]
        return None if any(part is None for part in parts) else np.concatenate(parts)

    origins = joined("positions_m")
    if origins is not None:
        origins = origins - origins[0] if np.ptp(origins, axis=0).any() else None
    return replace(
        first,
        field=np.concatenate([port.field for port in ports], axis=-1),
        positions_m=origins,
        incident_w=joined("incident_w"),
        input_w=joined("input_w"),
        doubts=tuple(dict.fromkeys(words for port in ports for words in port.doubts)),
    )


def _scale_and_basis(patterns: Patterns) -> tuple[object, ...]:
    return patterns.unit, patterns.spherical, patterns.stimulus_w, patterns.usual_w


def by_frequency(files: Sequence[Path], ports: Sequence[Sequence[Patterns]], names: Sequence[str]) -> list[Patterns]:
    """An array's patterns on each frequency, from single ``ports`` that each have a list of frequencies.

    ``names`` say in words what the ports come from, in their order.
    """
    if len(ports) > limits.ELEMENTS:
        raise ValueError(f"{files[-1]}: over the limit of {limits.ELEMENTS} ports")
    keyed = [{(one.frequency_hz, one.named_frequency): one for one in port} for port in ports]
    for file, port, own in zip(files, ports, keyed, strict=True):
        if own.keys() != keyed[0].keys() or len(own) != len(port):
            raise ValueError(f"{file}: it holds a frequency twice, or different frequencies from {files[0].name}")
    sets = [side_by_side(files, [own[key] for own in keyed]) for key in keyed[0]]
    if not (sets[0].frequency_hz or sets[0].named_frequency) and _seem_to_hold_frequencies(names):
        raise ValueError(
            f"{files[0].parent}: its files' names seem to differ in a frequency as well as in the port; keep those of "
            "one frequency, or name them by a port's number alone, with (f=2.4) for CST's exports"
        )
    order = f"its ports are, in this order: {', '.join(names)}"
    return [replace(patterns, notes=(order, *patterns.notes)) for patterns in sets]


def _seem_to_hold_frequencies(names: Sequence[str]) -> bool:
    """Whether two numbers vary among the ``names``, and one cannot be a row or a column of the array."""
    numbers = [re.findall(r"\d+(?:[.,p]\d+)? ?(?:[kmgt]hz)?", name.lower()) for name in names]
    varying = [set(place) for place in zip(*numbers, strict=False) if len(set(place)) > 1]
    are_counters = all(
        number.strip().isdecimal() and int(number) <= limits.ELEMENTS for place in varying for number in place
    )
    return len(varying) > 1 and not are_counters


def power_behind(path: Path, port: Patterns, gain_db: FloatArray) -> FloatArray:
    """The power (1,) in watts over which one ``port``'s volts make its total ``gain_db`` (D,)."""
    strongest = gain_db.argmax()
    peak_volts = np.linalg.norm(port.field[:, strongest])
    if not (peak_volts > 1e-15 and abs(gain_db[strongest]) < 200):
        raise ValueError(f"{path}: its fields are zero, or its gains impossible")
    return np.array([(VOLTS_TO_GAIN * peak_volts) ** 2 / 10 ** (gain_db[strongest] / 10)])


def as_realised_gain(path: Path, port: Patterns, realised_gain_db: FloatArray) -> Patterns:
    """One ``port``'s volts, scaled to its total ``realised_gain_db`` (D,)."""
    incident_w = power_behind(path, port, realised_gain_db)
    return replace(port, field=port.field * VOLTS_TO_GAIN / np.sqrt(incident_w), unit="gain", incident_w=incident_w)


def axes_of(path: Path, x_axis: FloatArray, y_axis: FloatArray) -> FloatArray | None:
    """`Patterns.axes` for a grid whose x and y point along these vectors (3,)."""
    axes = np.column_stack([x_axis, y_axis, np.cross(x_axis, y_axis)])
    axes /= np.maximum(np.linalg.norm(axes, axis=0), 1e-30)
    if not np.allclose(axes.T @ axes, np.eye(3), atol=1e-3):
        raise ValueError(f"{path}: the axes of its coordinates are not at right angles")
    return None if np.allclose(axes, np.eye(3), atol=1e-6) else axes


def numbered_lines(path: Path) -> list[tuple[int, str]]:
    """A file's lines that are not blank, each with its number from 1."""
    lines = read_text(path).split("\n")
    return [(number, line) for number, line in enumerate(lines, 1) if line.strip()]


def floats(path: Path, lines: list[tuple[int, str]], width: int) -> FloatArray:
    """The numbers (lines, width) in `numbered_lines`, which may have decimal commas."""
    values = np.empty((len(lines), width))
    for row, (number, line) in enumerate(lines):
        try:
            numbers = [float(word) for word in line.replace(",", ".").split()]
        except ValueError:
            numbers = []
        if len(numbers) != width or not all(abs(value) < 1e15 for value in numbers):
            raise ValueError(f"{path}, line {number}: expected {width} finite numbers, found {line.strip()[:60]!r}")
        values[row] = numbers
    return values


def single_float(path: Path, line_number: int, text: str) -> float:
    """The one number in ``text``, which is part of that line."""
    return float(floats(path, [(line_number, text)], 1)[0, 0])


def port_field(parts: FloatArray) -> ComplexArray:
    """One port's `Patterns.field` (2, D, 1) from rows (D, 4) of Re Eθ, Im Eθ, Re Eφ and Im Eφ."""
    components = np.ascontiguousarray(parts).view(complex)
    return components.T[:, :, None]
