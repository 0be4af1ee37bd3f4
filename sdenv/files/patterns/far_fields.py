"""What every reader of embedded element patterns returns, and what they share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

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
    positions_m: FloatArray | None = None  # (ports, 3); each port's phase is then about its own element
    spherical: bool = True  # whether the polarisations are θ and φ, in that order
    unit: str = "gain"  # the root of realised "gain", "volts", or "unsaid", which is taken for gain
    stimulus_w: float | None = None  # for volts: the incident power that the file names, or that is usual for it
    named_frequency: float | None = None  # the number in a file's name, whose unit is not given


def side_by_side(files: Sequence[Path], ports: Sequence[Patterns]) -> Patterns:
    """Join the patterns of single ``ports`` at one frequency into an array's. Errors name the port's file."""
    first = ports[0]
    for file, port in zip(files, ports, strict=True):
        same_zeniths = np.array_equal(port.zenith_deg, first.zenith_deg)
        same_azimuths = np.array_equal(port.azimuth_deg, first.azimuth_deg)
        if not (same_zeniths and same_azimuths):
            raise ValueError(f"{file}: its directions differ from those of {files[0].name}; is one cut short?")
        if (port.unit, port.spherical, port.stimulus_w) != (first.unit, first.spherical, first.stimulus_w):
            raise ValueError(f"{file}: it has other units, components or another stimulus than {files[0].name}")
    return replace(first, field=np.concatenate([port.field for port in ports], axis=-1))


def by_frequency(files: Sequence[Path], ports: Sequence[Sequence[Patterns]]) -> list[Patterns]:
    """An array's patterns on each frequency, from single ``ports`` that each have a list of frequencies."""
    keyed = [{(one.frequency_hz, one.named_frequency): one for one in port} for port in ports]
    for file, port, own in zip(files, ports, keyed, strict=True):
        if own.keys() != keyed[0].keys() or len(own) != len(port):
            raise ValueError(f"{file}: it holds a frequency twice, or different frequencies from {files[0].name}")
    return [side_by_side(files, [own[key] for own in keyed]) for key in keyed[0]]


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
