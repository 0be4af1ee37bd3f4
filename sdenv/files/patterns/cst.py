"""CST: ASCII far-field exports and far-field sources, one file for each port, or for each port and frequency."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.files.patterns.far_fields import Patterns, by_frequency, floats, numbered_lines, port_field
from sdenv.files.text import natural_order

_USUAL_STIMULUS_W = 0.5  # CST's ports send 1 W peak
_NAMED_FREQUENCY = re.compile(r"\(?f\s*=\s*(\d+(?:[.,]\d+)?)\)?", re.I)


def is_cst(text: str) -> bool:
    return bool(re.search(r"^\s*theta\s*\[.*phi\s*\[", text[:4000], re.I | re.M))


def read_cst(files: list[Path]) -> list[Patterns]:
    """The patterns on each frequency. Ports are in the natural order of the files' names, without any "(f=1.6)"."""
    by_port: dict[str, list[Path]] = {}
    for file in files:
        port_name = _NAMED_FREQUENCY.sub("", file.name)
        by_port.setdefault(port_name, []).append(file)
    groups = [by_port[name] for name in sorted(by_port, key=natural_order)]
    ports = []
    for group in groups:
        ports.append([patterns for file in group for patterns in _read_file(file)])
    sets = by_frequency([group[0] for group in groups], ports)
    positions = _relative_origins(ports)
    return [replace(patterns, positions_m=positions) for patterns in sets]


def _relative_origins(ports: list[list[Patterns]]) -> FloatArray | None:
    """Each port's phase origin (ports, 3) in metres from the first's; None if one is not given, or all are the same."""
    origins = [port[0].positions_m for port in ports if port[0].positions_m is not None]
    if len(origins) < len(ports):
        return None
    relative = np.concatenate(origins) - origins[0]
    return relative if relative.any() else None


def _read_file(path: Path) -> list[Patterns]:
    if path.suffix.lower() == ".ffs":
        return _read_ffs(path)
    named = _NAMED_FREQUENCY.search(path.name)
    frequency = float(named[1].replace(",", ".")) if named else None
    return [replace(_read_ascii(path), named_frequency=frequency)]


def _read_ascii(path: Path) -> Patterns:
    """An ASCII export, whose columns are θ, φ, the total magnitude, and each polarisation's magnitude and phase."""
    lines = numbered_lines(path)
    start = next((row for row, (_, line) in enumerate(lines[:20]) if is_cst(line)), None)
    if start is None:
        raise ValueError(f"{path}: not a CST far-field export (no 'Theta [deg.] Phi [deg.]' header)")
    number, header = lines[start]
    compact_header = re.sub(r"\s", "", header.lower())
    columns = re.findall(r"([^\[\]]+)\[([^\]]*)\]", compact_header)  # each is name[unit]
    names = [name for name, _ in columns]
    units = [unit for _, unit in columns]
    if len(names) < 7 or not names[4].startswith("phase") or not names[6].startswith("phase"):
        raise ValueError(f"{path}, line {number}: expected magnitudes and phases of two polarisations")
    quantity = names[2]
    if quantity not in ("abs(grlz)", "abs(e)"):
        raise ValueError(
            f"{path}, line {number}: no relative amplitudes: {quantity} is normalised port by port; "
            "export realised gain (Grlz) or the E-field"
        )
    in_volts = quantity == "abs(e)"

    rows = [row for row in lines[start + 1 :] if not _is_rule(row[1])]
    values = floats(path, rows, len(columns))
    zenith = values[:, 0]
    azimuth = values[:, 1]
    if not len(values) or len(values) != len(set(zenith)) * len(set(azimuth)):
        raise ValueError(f"{path}: its rows do not fill a grid of theta and phi; is it cut short?")
    amplitude = _amplitudes(path, values[:, [3, 5]], units[3], in_volts)
    phase = np.radians(values[:, [4, 6]])
    components = amplitude * np.exp(1j * phase)
    field: Any = components.T[:, :, None]

    if names[:2] != ["theta", "phi"] or not units[0].startswith("deg"):
        raise ValueError(f"{path}, line {number}: expected Theta and Phi in degrees as the first two columns")
    spherical = names[3] == "abs(theta)" and names[5] == "abs(phi)"
    patterns = Patterns(None, zenith, azimuth, field, spherical=spherical)
    if in_volts:
        return replace(patterns, unit="volts", stimulus_w=_USUAL_STIMULUS_W)
    return patterns


def _is_rule(line: str) -> bool:
    """Whether this is the line of dashes under a header."""
    return set(line.strip()) == {"-"}


def _amplitudes(path: Path, magnitudes: FloatArray, unit: str, in_volts: bool) -> FloatArray:
    """Linear amplitudes from ``magnitudes`` that are in dB, in volts, or else power gains."""
    in_db = unit.startswith("db")
    impossible = magnitudes > 200 if in_db else magnitudes < 0
    if impossible.any():
        raise ValueError(f"{path}: holds magnitudes that are impossible in {unit or 'linear units'}")
    if in_db:
        return 10 ** (magnitudes / 20)
    return magnitudes if in_volts else np.sqrt(magnitudes)


def _read_ffs(path: Path) -> list[Patterns]:
    """A far-field source (.ffs): blocks of numbers, each under a comment that names it."""
    blocks: list[tuple[str, list[tuple[int, str]]]] = [("", [])]
    for number, line in numbered_lines(path):
        if line.lstrip().startswith("//"):
            blocks.append((line.lower(), []))
        else:
            blocks[-1][1].append((number, line))

    def under(words: str, width: int) -> list[FloatArray]:
        """The numbers (rows, width) of each block whose title has these ``words``."""
        found = (rows for title, rows in blocks if words in title)
        if width == 1:  # however they are spread over lines
            found = (_word_by_word(rows) for rows in found)
        return [floats(path, rows, width) for rows in found]

    powers = under("stimulated power", 1)
    counts = under("#phi samples", 2)
    tables = under("phi, theta, re", 6)
    # Each frequency has four numbers: its radiated, accepted and stimulated power, and the frequency itself
    complete = len(powers) == 1 and len(powers[0]) / 4 == len(counts) == len(tables)
    if not tables or not complete:
        raise ValueError(
            f"{path}: not a CST far-field source with powers and a table for each frequency; is it cut short?"
        )
    for name, axis in (("zaxis", [0, 0, 1]), ("xaxis", [1, 0, 0])):
        if any(given.shape != (1, 3) or not np.allclose(given, axis, atol=1e-6) for given in under(name, 3)):
            raise ValueError(f"{path}: its {name[0]}Axis is turned; export it in the global coordinate system")
    default_origin = np.zeros((1, 3))
    origin = np.concatenate([*under("position", 3), default_origin])[:1]
    powers_by_frequency = powers[0].reshape(-1, 4)
    sets = []
    for (_, _, stimulus, hertz), count, table in zip(powers_by_frequency, counts, tables, strict=True):
        if len(count) != 1 or count.prod() != len(table) or not len(table):
            raise ValueError(f"{path}: {len(table)} rows where it announces {count.prod():g}; is it cut short?")
        field = port_field(table[:, 2:])
        stimulus = float(stimulus) if stimulus > 0 else None  # converters write 0 or -1 for one they do not know
        sets.append(Patterns(float(hertz), table[:, 1], table[:, 0], field, origin, unit="volts", stimulus_w=stimulus))
    return sets


def _word_by_word(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Each word of numbered ``lines`` as a line of its own."""
    return [(number, word) for number, line in lines for word in line.split()]
