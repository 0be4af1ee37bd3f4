"""CST: ASCII far-field exports and far-field sources, one file for each port, or for each port and frequency."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray, Tensor
from sdenv.files.patterns import bases
from sdenv.files.patterns.far_fields import Patterns, axes_of, by_frequency, floats, numbered_lines, port_field
from sdenv.files.text import natural_order

_USUAL_STIMULUS_W = 0.5  # CST's ports send 1 W peak
_NAMED_FREQUENCY = re.compile(r"\(?f\s*=\s*(\d+(?:[.,]\d+)?)\)?", re.I)
_FREQUENCY_WITH_UNIT = re.compile(r"(\d+(?:[.,p]\d+)?) ?([kmgt]?)hz", re.I)  # such as 2.4GHz or 2p4GHz
_HERTZ = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_HEADER = re.compile(r"^\s*(theta\s*\[.*phi|elev\.\s*\[.*azim\.|alpha\s*\[.*epsi\.)\s*\[.*abs\s*\(", re.I | re.M)
# `Patterns.unit` of each quantity. The E-field is at 1 m, and the E-pattern (V) is r·E.
_UNITS = {"abs(grlz)": "gain", "abs(gain)": "ieee", "abs(e)": "volts", "abs(v)": "volts"}
# Ludwig 2's two grids are spherical ones about the model's y and x axes
_ABOUT_Y = np.array([[0.0, 1, 0], [0, 0, 1], [1, 0, 0]])
_ABOUT_X = np.array([[0.0, 0, 1], [0, -1, 0], [1, 0, 0]])
# The linear components that can come with each grid, by its first angle
_LINEAR = {"theta": ("thet,phi", "hori,vert"), "elev.": ("azim,elev",), "alpha": ("alph,epsi",)}
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6}
_CIRCULAR = "left,righ"
_SLANT = "cros,copo"
_SLANT_DOUBT = "its files lack the slant angle of Cross and Copol, so they are right only for 0°; export Theta and Phi"


def is_cst(text: str) -> bool:
    return bool(_HEADER.search(text[:4000]))


def read_cst(files: list[Path]) -> list[Patterns]:
    """The patterns on each frequency. Ports are in the natural order of the files' names, without any frequency."""
    by_port: dict[str, list[Path]] = {}
    for file in files:
        named = _frequency_in(file.name)
        port_name = file.name.replace(named[0], "", 1) if named else file.name
        by_port.setdefault(port_name, []).append(file)
    groups = [by_port[name] for name in sorted(by_port, key=natural_order)]
    ports = []
    for group in groups:
        ports.append([patterns for file in group for patterns in _read_file(file)])
    firsts = [group[0] for group in groups]
    sets = by_frequency(firsts, ports, [file.name for file in firsts])
    return [bases.spherical_or_ludwig_3(patterns) for patterns in sets]


def _read_file(path: Path) -> list[Patterns]:
    if path.suffix.lower() == ".ffs":
        return _read_ffs(path)
    patterns = _read_ascii(path)
    named = _frequency_in(path.name)
    if named is None:
        return [patterns]
    number = float(re.sub("[,pP]", ".", named[1]))
    if named.re is _NAMED_FREQUENCY:
        return [replace(patterns, named_frequency=number)]
    return [replace(patterns, frequency_hz=number * _HERTZ[named[2].lower()])]


def _frequency_in(name: str) -> re.Match[str] | None:
    """CST's own "(f=1.6)" comes first, because a frequency with a unit may then be part of the project's name."""
    return _NAMED_FREQUENCY.search(name) or _FREQUENCY_WITH_UNIT.search(name)


def _read_ascii(path: Path) -> Patterns:
    """An ASCII export, whose columns are two angles, the total magnitude, and two components' magnitude and phase."""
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
    if names[0] not in _LINEAR or not all(units[index].startswith("deg") for index in (0, 1, 4, 6)):
        raise ValueError(f"{path}, line {number}: expected Theta, Phi and the phases in degrees")
    if names[2] not in _UNITS:
        raise ValueError(
            f"{path}, line {number}: no relative amplitudes: {names[2]} is normalised port by port, or is no electric "
            "field; export realised gain (Grlz), the E-field or the E-pattern"
        )
    unit = _UNITS[names[2]]

    rows = [row for row in lines[start + 1 :] if set(row[1].strip()) != {"-"}]  # not the dashes under the header
    values = floats(path, rows, len(columns))
    first_angle, second_angle = values[:, :2].T
    if not len(values) or len(values) != len(set(first_angle)) * len(set(second_angle)):
        raise ValueError(f"{path}: its rows do not fill a grid of theta and phi; is it cut short?")
    amplitude = _amplitudes(path, values[:, [3, 5]], units[3], unit == "volts")
    field: Tensor = (amplitude * np.exp(1j * np.radians(values[:, [4, 6]]))).T[:, :, None]
    components = ",".join(name.removeprefix("abs(").rstrip(")")[:4] for name in (names[3], names[5]))
    if components not in (*_LINEAR[names[0]], _CIRCULAR, _SLANT):
        raise ValueError(f"{path}, line {number}: unknown components {names[3]} and {names[5]}; export Theta and Phi")
    patterns = _on_spherical_grid(names[0], first_angle, second_angle, components, field)
    if components == _SLANT:
        patterns = replace(patterns, doubts=(_SLANT_DOUBT,))
    return replace(patterns, unit=unit, usual_w=_USUAL_STIMULUS_W if unit == "volts" else None)


def _on_spherical_grid(
    grid: str, first_angle: FloatArray, second_angle: FloatArray, components: str, field: ComplexArray
) -> Patterns:
    """The ``field`` in the θ and φ of its ``grid``, unless the ``components`` leave their basis open."""
    if components == _CIRCULAR:
        field = bases.from_circular(field)
    if grid == "elev.":
        return Patterns(None, 90 - first_angle, second_angle, np.stack([-field[1], field[0]]), axes=_ABOUT_Y)
    if grid == "alpha":
        return Patterns(None, 90 - first_angle, -second_angle, -field, axes=_ABOUT_X)
    if components == "hori,vert":
        field = bases.from_ludwig_3(field, second_angle)
    # Circular and slant components have the same names in the spherical basis and in Ludwig 3
    return Patterns(None, first_angle, second_angle, field, spherical=components in _LINEAR[grid])


def _amplitudes(path: Path, magnitudes: FloatArray, unit: str, in_volts: bool) -> FloatArray:
    """Linear amplitudes from ``magnitudes`` that are in dB, in volts, or else power gains."""
    in_db = unit.startswith("db")
    impossible = magnitudes > 200 if in_db else magnitudes < 0
    if impossible.any():
        raise ValueError(f"{path}: holds magnitudes that are impossible in {unit or 'linear units'}")
    if not in_volts:
        return 10 ** (magnitudes / 20) if in_db else np.sqrt(magnitudes)
    prefix = re.fullmatch(r"(?:db)?\(?([muµ]?)(?:v(?:/m)?)?\)?", unit)
    if prefix is None:
        raise ValueError(f"{path}: its fields are in {unit}; export them in V/m or V, or in dB of those")
    return (10 ** (magnitudes / 20) if in_db else magnitudes) * _PREFIXES[prefix[1]]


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
            found = ([(number, word) for number, line in rows for word in line.split()] for rows in found)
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

    def vector_under(words: str, default: list[float]) -> FloatArray:
        return np.concatenate([*under(words, 3), [default]])[0]

    origin = vector_under("position", [0, 0, 0])[None]
    x_axis = vector_under("xaxis", [1, 0, 0])
    z_axis = vector_under("zaxis", [0, 0, 1])
    axes = axes_of(path, x_axis, np.cross(z_axis, x_axis))
    powers_by_frequency = powers[0].reshape(-1, 4)
    sets = []
    for (_, _, stimulus, hertz), count, table in zip(powers_by_frequency, counts, tables, strict=True):
        if len(count) != 1 or count.prod() != len(table) or not len(table):
            raise ValueError(f"{path}: {len(table)} rows where it announces {count.prod():g}; is it cut short?")
        field = port_field(table[:, 2:])
        stimulus = float(stimulus) if stimulus > 0 else None  # converters write 0 or -1 for one they do not know
        patterns = Patterns(float(hertz), table[:, 1], table[:, 0], field, origin, axes=axes)
        sets.append(replace(patterns, unit="volts", stimulus_w=stimulus))
    return sets
