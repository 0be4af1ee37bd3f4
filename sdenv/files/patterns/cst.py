"""CST: ASCII far-field exports and far-field sources, one file for each port, or for each port and frequency."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.files.patterns.far_fields import Patterns, by_frequency, floats, numbered_lines
from sdenv.files.text import natural_order

_USUAL_STIMULUS_W = 0.5  # CST's ports send 1 W peak
_NAMED_FREQUENCY = re.compile(r"\(?f\s*=\s*(\d+(?:[.,]\d+)?)\)?", re.I)


def is_cst(text: str) -> bool:
    return bool(re.search(r"^\s*theta\s*\[.*phi\s*\[", text[:4000], re.I | re.M))


def read_cst(files: list[Path]) -> list[Patterns]:
    """Ports are in the natural order of the names, once any "(f=1.6)" is taken out of them."""
    by_port: dict[str, list[Path]] = {}
    for file in files:
        by_port.setdefault(_NAMED_FREQUENCY.sub("", file.name), []).append(file)
    groups = [by_port[name] for name in sorted(by_port, key=natural_order)]
    ports = [[one for file in group for one in _read_either(file)] for group in groups]
    sets = by_frequency([group[0] for group in groups], ports)
    origins = [port[0].positions_m for port in ports if port[0].positions_m is not None]
    own = np.concatenate(origins) - origins[0] if len(origins) == len(ports) else np.zeros(1)
    return [replace(one, positions_m=own if own.any() else None) for one in sets]


def _read_either(path: Path) -> list[Patterns]:
    if path.suffix.lower() == ".ffs":
        return _read_source(path)
    named = _NAMED_FREQUENCY.search(path.name)
    return [replace(_read_cst(path), named_frequency=float(named[1].replace(",", ".")) if named else None)]


def _read_cst(path: Path) -> Patterns:
    lines = numbered_lines(path)
    start = next((row for row, (_, line) in enumerate(lines[:20]) if is_cst(line)), None)
    if start is None:
        raise ValueError(f"{path}: not a CST far-field export (no 'Theta [deg.] Phi [deg.]' header)")
    number, header = lines[start]
    columns = re.findall(r"([^\[\]]+)\[([^\]]*)\]", re.sub(r"\s", "", header.lower()))
    if len(columns) < 7 or not columns[4][0].startswith("phase") or not columns[6][0].startswith("phase"):
        raise ValueError(f"{path}, line {number}: expected magnitudes and phases of two polarisations")
    quantity = columns[2][0]
    unit = columns[3][1]
    if quantity not in ("abs(grlz)", "abs(e)"):
        raise ValueError(
            f"{path}, line {number}: no relative amplitudes: {quantity} is normalised port by port; "
            "export realised gain (Grlz) or the E-field"
        )
    values = floats(path, [line for line in lines[start + 1 :] if set(line[1].strip()) != {"-"}], len(columns))
    if not len(values) or len(values) != len(set(values[:, 0])) * len(set(values[:, 1])):
        raise ValueError(f"{path}: its rows do not fill a grid of theta and phi; is it cut short?")
    size = values[:, [3, 5]]
    if np.any(size > 200 if unit.startswith("db") else size < 0):
        raise ValueError(f"{path}: holds magnitudes that are impossible in {unit or 'linear units'}")
    amplitude = 10 ** (size / 20) if unit.startswith("db") else size if quantity == "abs(e)" else np.sqrt(size)
    field: Any = (amplitude * np.exp(1j * np.radians(values[:, [4, 6]]))).T[:, :, None]
    spherical = (columns[3][0], columns[5][0]) == ("abs(theta)", "abs(phi)")
    if (columns[0][0], columns[1][0]) != ("theta", "phi") or not columns[0][1].startswith("deg"):
        raise ValueError(f"{path}, line {number}: expected Theta and Phi in degrees as the first two columns")
    read = Patterns(None, values[:, 0], values[:, 1], field, spherical=spherical)
    return replace(read, unit="volts", stimulus_w=_USUAL_STIMULUS_W) if quantity == "abs(e)" else read


def _read_source(path: Path) -> list[Patterns]:
    """A far-field source (.ffs): blocks of numbers, each under a comment that names it."""
    blocks: list[tuple[str, list[tuple[int, str]]]] = [("", [])]
    for number, line in numbered_lines(path):
        if line.lstrip().startswith("//"):
            blocks.append((line.lower(), []))
        else:
            blocks[-1][1].append((number, line))

    def under(words: str, width: int) -> list[FloatArray]:
        found = (rows for title, rows in blocks if words in title)
        if width == 1:  # however they are spread over lines
            found = ([(number, word) for number, line in rows for word in line.split()] for rows in found)
        return [floats(path, rows, width) for rows in found]

    powers = under("stimulated power", 1)
    counts = under("#phi samples", 2)
    tables = under("phi, theta, re", 6)
    if len(powers) != 1 or not tables or not len(powers[0]) / 4 == len(counts) == len(tables):
        raise ValueError(
            f"{path}: not a CST far-field source with powers and a table for each frequency; is it cut short?"
        )
    for name, axis in (("zaxis", [0, 0, 1]), ("xaxis", [1, 0, 0])):
        if any(given.shape != (1, 3) or not np.allclose(given, axis, atol=1e-6) for given in under(name, 3)):
            raise ValueError(f"{path}: its {name[0]}Axis is turned; export it in the global coordinate system")
    origin = np.concatenate([*under("position", 3), np.zeros((1, 3))])[:1]
    sets = []
    for (_, _, stimulus, hertz), count, table in zip(powers[0].reshape(-1, 4), counts, tables, strict=True):
        if len(count) != 1 or count.prod() != len(table) or not len(table):
            raise ValueError(f"{path}: {len(table)} rows where it announces {count.prod():g}; is it cut short?")
        field = np.ascontiguousarray(table[:, 2:]).view(complex).T[:, :, None]
        stimulus = float(stimulus) if stimulus > 0 else None  # converters write 0 or -1 for one they do not know
        sets.append(Patterns(float(hertz), table[:, 1], table[:, 0], field, origin, unit="volts", stimulus_w=stimulus))
    return sets
