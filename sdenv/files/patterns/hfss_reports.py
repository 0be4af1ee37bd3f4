"""HFSS: far-field reports that were exported as tables, with a file for each port, or a variable named ``port``.

A column is a swept variable, such as ``Theta [deg]``, or a trace, such as ``re(rETheta) [mV]``. A trace's name may end
in the values of further variables, as in ``mag(rEPhi) [V] - Freq='1.6GHz' Phi='90deg'``.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdenv import limits
from sdenv.aliases import ComplexArray, FloatArray, IntArray, Tensor
from sdenv.files.patterns import bases
from sdenv.files.patterns.far_fields import Patterns, as_realised_gain, by_frequency, single_float
from sdenv.files.tables import Table, read_whole_table, warn_of_unused

_COLUMN = re.compile(r"(?:(?P<function>\w+)\((?P<argument>\w+)\)|(?P<name>[$\w]+))\s*\[(?P<unit>[^\]]*)\](?P<rest>.*)")
_FIXED = re.compile(r"([$\w]+)\s*=\s*'([-+]?[\d.,]+(?:e[-+]?\d+)?)?([^']*)'")
_QUANTITY = re.compile(r"(re|(realized)?gain|dir)(theta|phi|total|[xyz]|l3[xy]|[lr]hcp)")
_UNSIGNED = r"[\d.,]+(?:e[-+]?\d+)?"
_COMPLEX = re.compile(rf"([-+]?{_UNSIGNED})\s*([-+])\s*({_UNSIGNED})\s*[ij]", re.I)
_PORTS = ("port", "source", "element")
_ANGLES = {"deg": 1.0, "rad": 180 / np.pi}
_UNITS = {"theta": _ANGLES, "phi": _ANGLES, "freq": {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}}
_VOLTS = {"kv": 1e3, "v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "nv": 1e-9, "pv": 1e-12, "fv": 1e-15}
_USUAL_STIMULUS_W = 1.0
_ADVICE = "report re() and im(), or mag() and ang_deg(), of rETheta and rEPhi"


class _Trace(NamedTuple):
    """One column of results."""

    column: str
    function: str  # such as "re" or "db"; empty for the quantity itself
    quantity: str
    unit: str


def is_hfss_report(text: str) -> bool:
    start = text[:20_000].lower()
    has_angle = re.search(r"\b(theta|phi)\s*\[(deg|rad)\]", start)
    return bool(has_angle and re.search(rf"\b{_QUANTITY.pattern}\b", start))


def read_hfss_reports(files: list[Path]) -> list[Patterns]:
    """The patterns on each frequency. Ports follow the ``files``, and within one its variable for the port."""
    sources = []
    ports = []
    for file in files:
        own = _read_report(file)
        sources += [file] * len(own)
        ports += own
    return by_frequency(sources, ports, [file.name for file in files])


def _read_report(path: Path) -> list[list[Patterns]]:
    """Each port's patterns on each frequency."""
    table = read_whole_table(path, _is_header)
    swept, groups = _sorted_columns(table)
    variables: dict[str, list[FloatArray]] = {}
    for fixed in groups:
        for name, column in (swept | _fixed_variables(table, fixed)).items():
            variables.setdefault(name, []).append(column)
    samples = list(groups.values())
    if any(len(parts) != len(samples) for parts in variables.values()) or not {"theta", "phi"} <= variables.keys():
        raise ValueError(f"{path}: every trace must have a Theta, a Phi and the same other variables")
    values = {name: np.concatenate(parts) for name, parts in variables.items()}
    zenith = values.pop("theta")
    azimuth = values.pop("phi")
    frequency = values.pop("freq", np.zeros(len(zenith)))
    port = _port_numbers(path, values, len(zenith))
    fields, gains_db = zip(*(_read_traces(table, traces) for traces in samples), strict=True)
    field = np.concatenate(fields, axis=1)
    gain_db = np.concatenate(gains_db)
    if samples[0][0].quantity.startswith("rel3"):
        field = bases.from_ludwig_3(field, azimuth)

    def patterns_in(rows: IntArray) -> Patterns:
        _check_grid(path, zenith[rows], azimuth[rows])
        hertz = float(frequency[rows][0]) or None
        patterns = Patterns(hertz, zenith[rows], azimuth[rows], field[:, rows], unit="volts")
        if np.isnan(gain_db).any():
            return replace(patterns, usual_w=_USUAL_STIMULUS_W)
        return as_realised_gain(path, patterns, gain_db[rows])

    order = np.lexsort((azimuth, zenith, frequency, port))
    return [[patterns_in(rows) for rows in _runs(own, frequency)] for own in _runs(order, port)]


def _runs(rows: IntArray, values: FloatArray) -> list[IntArray]:
    """The ``rows``, split wherever their ``values`` change."""
    return np.split(rows, np.flatnonzero(np.diff(values[rows])) + 1)


def _is_header(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and is_hfss_report(" ".join(cells)) and bool(_COLUMN.fullmatch(cells[0]))


def _sorted_columns(table: Table) -> tuple[dict[str, FloatArray], dict[str, list[_Trace]]]:
    """The swept variables' values, and the traces that are used, by the text of their fixed variables."""
    swept = {}
    groups: dict[str, list[_Trace]] = {}
    unused = set()
    for column in table.cells:
        parts = _COLUMN.fullmatch(column.lower())
        if parts is None:
            unused.add(column)
            continue
        name = parts["argument"] or parts["name"]
        if parts["function"] or _QUANTITY.fullmatch(name):
            trace = _Trace(column, parts["function"] or "", name, parts["unit"].strip())
            groups.setdefault(parts["rest"], []).append(trace)
        else:
            swept[name] = table.numbers(column, low=-1e15, high=1e15) * _unit(table.path, name, parts["unit"])
    for fixed, traces in groups.items():
        quantities = {trace.quantity for trace in traces}
        components = ("rel3x", "rel3y") if {"rel3x", "rel3y"} <= quantities else ("retheta", "rephi")
        wanted = [trace for name in (*components, "realizedgaintotal") for trace in traces if trace.quantity == name]
        if not set(components) <= quantities:
            raise ValueError(f"{table.path}: it lacks the complex fields in both polarisations; {_ADVICE}")
        unused |= {trace.column.partition(" - ")[0] for trace in traces if trace not in wanted}
        groups[fixed] = wanted
    warn_of_unused(table.path, sorted(unused))
    return swept, groups


def _fixed_variables(table: Table, text: str) -> dict[str, FloatArray]:
    """The variables at the end of a trace's name, with their value repeated for each row."""
    variables = {}
    for name, number, unit in _FIXED.findall(text):
        value = single_float(table.path, table.lines[0] - 1, number or unit) * _unit(table.path, name, unit)
        variables[name] = np.full(len(table.lines), value)
    return variables


def _unit(path: Path, variable: str, unit: str) -> float:
    """The factor that takes a variable to degrees or Hz; 1 for the design's own variables."""
    if variable not in _UNITS:
        return 1.0
    return _factor(path, variable, unit, _UNITS[variable])


def _factor(path: Path, name: str, unit: str, factors: dict[str, float]) -> float:
    if unit.strip() not in factors:
        raise ValueError(f"{path}: {name} is in {unit!r}; expected one of {', '.join(factors)}")
    return factors[unit.strip()]


def _port_numbers(path: Path, design_variables: dict[str, FloatArray], count: int) -> FloatArray:
    """Each sample's port. Any other variable that varies would mix several antennas."""
    varying = [name for name, values in design_variables.items() if np.ptp(values)]
    if not varying:
        return np.zeros(count)
    if len(varying) > 1 or varying[0].lstrip("$") not in _PORTS:
        raise ValueError(
            f"{path}: it holds several values of {', '.join(varying)}; export one variation, or if that variable "
            "chooses the port, name it 'port'"
        )
    port = design_variables[varying[0]]
    if len(np.unique(port)) > limits.ELEMENTS:
        raise ValueError(f"{path}: over the limit of {limits.ELEMENTS} ports")
    return port


def _read_traces(table: Table, traces: list[_Trace]) -> tuple[ComplexArray, FloatArray]:
    """The field (2, rows, 1) in volts, and the total realised gain in dB, which is NaN if it is not reported."""
    by_quantity: dict[str, dict[str, _Trace]] = {}
    for trace in traces:
        by_quantity.setdefault(trace.quantity, {})[trace.function] = trace
    gains = by_quantity.pop("realizedgaintotal", {})
    field = np.array([_component(table, functions) for functions in by_quantity.values()])
    gain_db = np.full(len(table.lines), np.nan)
    if "db" in gains:
        gain_db = table.numbers(gains["db"].column)
    elif linear := gains.get("") or gains.get("mag"):
        gain_db = 10 * np.log10(np.maximum(table.numbers(linear.column, low=0), 1e-300))
    return field[..., None], gain_db


def _component(table: Table, functions: dict[str, _Trace]) -> Tensor:
    """One polarisation in volts, from whichever ``functions`` of it are reported."""

    def volts(trace: _Trace) -> FloatArray:
        return table.numbers(trace.column, low=-1e15, high=1e15) * _factor(table.path, trace.column, trace.unit, _VOLTS)

    if {"re", "im"} <= functions.keys():
        return volts(functions["re"]) + 1j * volts(functions["im"])
    if "" in functions:
        real, imaginary = _split_complex(table, functions[""].column)
        factor = _factor(table.path, functions[""].column, functions[""].unit, _VOLTS)
        return (real + 1j * imaginary) * factor
    angle = next((trace for name, trace in functions.items() if re.fullmatch("c?ang_(deg|rad)", name)), None)
    level = functions.get("db") or functions.get("db20")
    if angle is not None and "mag" in functions:
        magnitude = volts(functions["mag"])
    elif angle is not None and level is not None:
        magnitude = 10 ** (table.numbers(level.column, high=300) / 20)
    else:
        raise ValueError(f"{table.path}: it lacks a magnitude or a phase; {_ADVICE}")
    to_degrees = _factor(table.path, angle.column, angle.unit or angle.function[-3:], _ANGLES)
    return magnitude * np.exp(1j * np.radians(table.numbers(angle.column, low=-1e9, high=1e9) * to_degrees))


def _split_complex(table: Table, column: str) -> tuple[FloatArray, FloatArray]:
    """The real and imaginary parts of cells such as ``1.5 - 2e-3i``."""
    real = []
    imaginary = []
    for row, cell in enumerate(table.cells[column]):
        parts = _COMPLEX.fullmatch(cell)
        if parts is None:
            raise table.error(row, f"{column} must be a complex number, not {cell!r}; {_ADVICE}")
        real.append(parts[1])
        imaginary.append(parts[2] + parts[3])
    split = replace(table, cells={"re": real, "im": imaginary})
    return split.numbers("re", low=-1e15, high=1e15), split.numbers("im", low=-1e15, high=1e15)


def _check_grid(path: Path, zenith: FloatArray, azimuth: FloatArray) -> None:
    distinct = len(set(zip(zenith, azimuth, strict=True)))
    if not len(zenith) == distinct == len(set(zenith)) * len(set(azimuth)):
        raise ValueError(f"{path}: its rows do not fill a grid of theta and phi once; is it cut short?")
