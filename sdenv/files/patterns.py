"""Embedded element patterns: the tidy table, HFSS .ffd sets and CST ASCII exports."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sdenv import limits
from sdenv.aliases import ComplexArray, FloatArray
from sdenv.files.tables import has_columns, read_table
from sdenv.files.text import read_text

_COMPONENTS = ("etheta_re", "etheta_im", "ephi_re", "ephi_im")
_VOLTS_TO_GAIN = (2 * np.pi / 376.730313) ** 0.5  # peak r·E for 1 W incident, to the root of realised gain


@dataclass(frozen=True)
class Patterns:
    """Far fields at one frequency, scaled so that |field|² is realised gain."""

    frequency_hz: float | None  # None where the file does not say
    zenith_deg: FloatArray  # (D,)
    azimuth_deg: FloatArray  # (D,)
    field: ComplexArray  # (polarisations, D, ports)
    positions_m: FloatArray | None = None  # (ports, 3); the phase origin is then the first element
    spherical: bool = True  # whether the polarisations are θ and φ, in that order


def is_cst(text: str) -> bool:
    return bool(re.search(r"^\s*theta\s*\[.*phi\s*\[", text[:4000], re.I | re.M))


def is_hfss_index(text: str) -> bool:
    return bool(re.search(r"^[ \t]*source name[ \t]+file name", text[:4000], re.I | re.M))


def read_pattern_table(path: Path) -> list[Patterns]:
    both = has_columns(path, _COMPONENTS[:2]) or has_columns(path, _COMPONENTS[2:])
    parts = _COMPONENTS if both else ("re", "im")
    table = read_table(path, ("port", "freq_hz", "phi_deg", *parts), ("theta_deg",))
    port, frequency = table.labels("port"), table.numbers("freq_hz", low=1.0)
    field = np.column_stack([table.numbers(name, low=-1e9, high=1e9) for name in parts]).view(complex)
    angles = np.column_stack([table.numbers("theta_deg", 90.0, -180, 180), table.numbers("phi_deg", 0, -360, 360)])
    if port.max() >= limits.ELEMENTS:
        raise ValueError(f"{path}: over the limit of {limits.ELEMENTS} ports")
    sets = []
    for value in np.unique(frequency):
        rows = np.flatnonzero(frequency == value)
        directions, direction = np.unique(angles[rows], axis=0, return_inverse=True)
        grid = np.full((len(directions), port.max() + 1, field.shape[1]), np.nan, complex)
        grid[direction, port[rows]] = field[rows]
        if len(clash := rows[(grid[direction, port[rows]] != field[rows]).any(-1)]):
            raise table.error(int(clash[0]), "a later row gives this port and direction another value")
        if np.isnan(grid).any():
            lonely = rows[np.isnan(grid.sum(axis=(1, 2)))[direction]][0]
            raise table.error(int(lonely), "not every port has this direction and frequency; is the file cut short?")
        sets.append(Patterns(float(value), directions[:, 0], directions[:, 1], np.moveaxis(grid, -1, 0)))
    return sets


def hfss_members(index: Path) -> tuple[list[Path], FloatArray]:
    """The .ffd files that an index file lists, and their elements' positions (ports, 3) in metres."""
    lines = read_text(index).split("\n")
    start = next(number for number, line in enumerate(lines, 1) if is_hfss_index(line))
    files, positions = [], []
    for number, line in enumerate(lines[start:], start + 1):
        if words := line.split():
            if len(words) < 5:
                raise ValueError(f"{index}, line {number}: expected a source, a file name and x, y, z")
            positions.append(_floats(index, [(number, " ".join(words[-3:]))], 3)[0])
            files.append(index.with_name(Path(words[-4]).name.removesuffix(".ffd") + ".ffd"))
    if not 0 < len(files) <= limits.ELEMENTS:
        raise ValueError(f"{index}: lists {len(files)} elements; expected 1 to {limits.ELEMENTS}")
    return files, np.array(positions)


def read_hfss(index: Path) -> list[Patterns]:
    files, positions = hfss_members(index)
    positions = positions - positions[0]
    ports = [_read_ffd(file) for file in files]
    sets = []
    for first in ports[0]:
        same = [[p for p in port if p.frequency_hz == first.frequency_hz] for port in ports]
        if not all(same):
            raise ValueError(f"{index}: its .ffd files hold different frequencies")
        field = _side_by_side(files, [matches[0] for matches in same])
        sets.append(Patterns(first.frequency_hz, first.zenith_deg, first.azimuth_deg, field, positions))
    return sets


def read_cst(files: list[Path]) -> list[Patterns]:
    """One export for each port, in the order given."""
    ports = [_read_cst(file) for file in files]
    return [
        Patterns(
            None,
            ports[0].zenith_deg,
            ports[0].azimuth_deg,
            _side_by_side(files, ports),
            None,
            all(port.spherical for port in ports),
        )
    ]


def _side_by_side(files: list[Path], ports: list[Patterns]) -> ComplexArray:
    for file, port in zip(files, ports, strict=True):
        if not (
            np.array_equal(port.zenith_deg, ports[0].zenith_deg)
            and np.array_equal(port.azimuth_deg, ports[0].azimuth_deg)
        ):
            raise ValueError(f"{file}: its directions differ from those of {files[0].name}; is one cut short?")
    return np.concatenate([port.field for port in ports], axis=-1)


def _numbered(path: Path) -> list[tuple[int, str]]:
    return [(number, line) for number, line in enumerate(read_text(path).split("\n"), 1) if line.strip()]


def _floats(path: Path, lines: list[tuple[int, str]], width: int) -> FloatArray:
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


def _read_ffd(path: Path) -> list[Patterns]:
    lines = _numbered(path)
    ranges = _floats(path, lines[:2], 3)
    if len(ranges) < 2 or ranges[:, 2].min() < 1 or ranges[:, 2].prod() > len(lines):
        raise ValueError(f"{path}: fewer rows than its first two lines announce; is it cut short?")
    axes = (np.linspace(low, high, int(count)) for low, high, count in ranges)
    zenith, azimuth = (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij"))
    blocks: list[tuple[float | None, list[tuple[int, str]]]] = [(None, [])]
    announced = None
    for number, line in lines[2:]:
        word, *rest = line.split(None, 1)
        if word.lower() == "frequencies":
            announced = _floats(path, [(number, "".join(rest))], 1)[0, 0]
        elif word.lower() == "frequency":
            blocks.append((float(_floats(path, [(number, "".join(rest))], 1)[0, 0]), []))
        else:
            blocks[-1][1].append((number, line))
    blocks = blocks if blocks[0][1] or len(blocks) == 1 else blocks[1:]
    if announced not in (None, len(blocks)):
        raise ValueError(f"{path}: announces {announced:g} frequencies but holds {len(blocks)}; is it cut short?")
    sets = []
    for frequency, rows in blocks:
        if len(rows) != len(zenith):
            raise ValueError(f"{path}: {len(rows)} rows where its ranges announce {len(zenith)}; is it cut short?")
        field = _floats(path, rows, 4).view(complex).T[:, :, None] * _VOLTS_TO_GAIN
        sets.append(Patterns(frequency, zenith, azimuth, field))
    return sets


def _read_cst(path: Path) -> Patterns:
    lines = _numbered(path)
    start = next((row for row, (_, line) in enumerate(lines[:20]) if is_cst(line)), None)
    if start is None:
        raise ValueError(f"{path}: not a CST far-field export (no 'Theta [deg.] Phi [deg.]' header)")
    number, header = lines[start]
    columns = re.findall(r"([^\[\]]+)\[([^\]]*)\]", re.sub(r"\s", "", header.lower()))
    if len(columns) < 7 or not columns[4][0].startswith("phase") or not columns[6][0].startswith("phase"):
        raise ValueError(f"{path}, line {number}: expected magnitudes and phases of two polarisations")
    quantity, unit = columns[2][0], columns[3][1]
    if quantity not in ("abs(grlz)", "abs(e)"):
        raise ValueError(
            f"{path}, line {number}: no relative amplitudes: {quantity} is normalised port by port; "
            "export realised gain (Grlz) or the E-field"
        )
    values = _floats(path, [line for line in lines[start + 1 :] if set(line[1].strip()) != {"-"}], len(columns))
    if not len(values) or len(values) != len(set(values[:, 0])) * len(set(values[:, 1])):
        raise ValueError(f"{path}: its rows do not fill a grid of theta and phi; is it cut short?")
    size = values[:, [3, 5]]
    if np.any(size > 200 if unit.startswith("db") else size < 0):
        raise ValueError(f"{path}: holds magnitudes that are impossible in {unit or 'linear units'}")
    amplitude = 10 ** (size / 20) if unit.startswith("db") else size if quantity == "abs(e)" else np.sqrt(size)
    field = amplitude * np.exp(1j * np.radians(values[:, [4, 6]])) * (_VOLTS_TO_GAIN if quantity == "abs(e)" else 1)
    spherical = (columns[3][0], columns[5][0]) == ("abs(theta)", "abs(phi)")
    return Patterns(None, values[:, 0], values[:, 1], field.T[:, :, None], None, spherical)


def read_patterns(path: Path) -> list[Patterns]:
    if path.suffix.lower() == ".ffd":
        raise ValueError(f"{path}: an .ffd file holds one port; name the set's index file (exportelement.txt)")
    files = [path] if path.is_file() else sorted(path.glob("*.[tT][xX][tT]"), key=_natural_order)
    texts = [read_text(file) for file in files]
    if indexes := [file for file, text in zip(files, texts, strict=True) if is_hfss_index(text)]:
        return read_hfss(indexes[0])
    if exports := [file for file, text in zip(files, texts, strict=True) if is_cst(text)]:
        return read_cst(exports)
    if path.is_dir():
        raise ValueError(f"{path}: holds neither an HFSS index file nor CST exports (*.txt)")
    return read_pattern_table(path)


def _natural_order(path: Path) -> list[str]:
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name.lower())]
