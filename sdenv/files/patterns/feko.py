"""Feko: .ffe files, with a file, a configuration or a table for each port."""

import re
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from sdenv.aliases import FloatArray
from sdenv.files.patterns.far_fields import (
    Patterns,
    as_realised_gain,
    axes_of,
    by_frequency,
    floats,
    numbered_lines,
    port_field,
    power_behind,
    single_float,
)
from sdenv.files.text import natural_order

_FIELDS = ["theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)"]
_KNOWN_KEYS = re.compile(
    r"columns|configuration name|request name|frequency|coordinate system|origin|[uv]-vector|no\. of .*|result type|"
    r"efficiency|file (type|format)|source|date|"
)


def read_feko(files: list[Path]) -> list[Patterns]:
    """The patterns on each frequency. Ports follow the ``files``, and within one the names of its configurations."""
    sources = []
    ports = []
    names = []
    for file in files:
        for name, tables in _configurations(file).items():
            driven = _driven_in_turn(tables)
            sources += [file] * len(driven)
            ports += driven
            label = f"{file.name} {name}".strip() if len(files) > 1 else name or file.name
            names.append(label if len(driven) == 1 else f"the {len(driven)} tables of {label}")
    return by_frequency(sources, ports, names)


def _configurations(path: Path) -> dict[str, list[Patterns]]:
    """Each configuration's tables, in the natural order of the names. Of several requests, the largest counts."""
    found: dict[str, dict[str, list[Patterns]]] = {}
    unknown: set[str] = set()
    for keys, rows in _blocks(path):
        requests = found.setdefault(keys.get("configuration name", ""), {})
        requests.setdefault(keys.get("request name", ""), []).append(_read_block(path, keys, rows))
        unknown |= {key for key in keys if not _KNOWN_KEYS.fullmatch(key)}
    if not found:
        raise ValueError(f"{path}: not a Feko far-field file: it holds no table")
    if unknown:
        raise ValueError(
            f"{path}: nothing can be made of its key {', '.join(sorted(unknown))[:80]}; if the tables are the ports' "
            "far fields all the same, delete those lines or begin them with **"
        )
    configurations = {}
    for name in sorted(found, key=natural_order):
        sizes = {request: len(tables[0].zenith_deg) for request, tables in found[name].items()}
        largest = max(sizes, key=lambda request: sizes[request])
        if len(sizes) > 1:
            warnings.warn(f"{path}: of the requests {', '.join(sizes)[:80]}, only {largest} is used", stacklevel=2)
        configurations[name] = found[name][largest]
    return configurations


def _driven_in_turn(tables: list[Patterns]) -> list[list[Patterns]]:
    """A request's tables by port. An S-parameter configuration repeats each frequency once for every port."""
    ports: list[list[Patterns]] = []
    seen: Counter[float | None] = Counter()
    for table in tables:
        port = seen[table.frequency_hz]
        seen[table.frequency_hz] += 1
        if port == len(ports):
            ports.append([])
        ports[port].append(table)
    return ports


def _blocks(path: Path) -> list[tuple[dict[str, str], list[tuple[int, str]]]]:
    """Each table's numbered rows, with the "#Key: value" lines above it. Its header has the key "columns"."""
    blocks = []
    keys: dict[str, str] = {}
    rows: list[tuple[int, str]] = []
    for number, line in numbered_lines(path):
        text = line.strip().lower()
        if text.startswith("**"):  # a comment
            continue
        if not text.startswith(("#", '"')):
            rows.append((number, line))
            continue
        if rows:  # a key after rows starts the next table
            blocks.append((keys, rows))
            keys = {}
            rows = []
        if '"theta' in text:
            keys["columns"] = text
        else:
            key, _, value = text.lstrip("# ").partition(":")
            keys[key] = value.strip()
    if rows:
        blocks.append((keys, rows))
    elif keys:
        raise ValueError(f"{path}: its last table has no rows; is it cut short?")
    return blocks


def _read_block(path: Path, keys: dict[str, str], rows: list[tuple[int, str]]) -> Patterns:
    line = rows[0][0]
    columns = re.findall(r'"([^"]*)"', keys.get("columns", ""))
    if columns[:6] != _FIELDS or keys.get("coordinate system", "spherical") != "spherical":
        raise ValueError(f"{path}, line {line}: expected a spherical far field with Theta, Phi, Re(Etheta) and so on")
    if "rcs" in keys["columns"]:
        raise ValueError(f"{path}, line {line}: expected an antenna's far field, not a radar cross section")

    def number_at(key: str) -> float:
        return single_float(path, line, keys.get(key, f"no {key}"))

    def vector_at(key: str, default: str) -> FloatArray:
        text = keys.get(key, default).strip("() ")
        # A comma between digits is a decimal mark if spaces or semicolons set the three numbers apart
        words = re.split(r"[,;]?\s+|;", text)
        words = words if len(words) == 3 else text.split(",")
        return floats(path, [(line, " ".join(words))], 3)[0]

    announced = number_at("no. of theta samples") * number_at("no. of phi samples")
    table = floats(path, rows, len(columns))
    if len(table) != announced:
        raise ValueError(f"{path}, line {line}: {len(table)} rows where it announces {announced:g}; is it cut short?")
    patterns = Patterns(
        number_at("frequency"),
        table[:, 0],
        table[:, 1],
        port_field(table[:, 2:6]),
        positions_m=vector_at("origin", "0 0 0")[None],
        axes=axes_of(path, vector_at("u-vector", "1 0 0"), vector_at("v-vector", "0 1 0")),
        unit="volts",
        voltage_sources=True,
    )
    # A gain ties the volts to a power, whatever the source's voltage was
    result = re.sub(r"reali[sz]ed ?", "realised ", columns[-1])
    if result == "realised gain(total)":
        return as_realised_gain(path, patterns, table[:, -1])
    if result == "gain(total)":
        return replace(patterns, input_w=power_behind(path, patterns, table[:, -1]))
    efficiency = number_at("efficiency") if "efficiency" in keys else 1.0
    if result == "directivity(total)" and 0 < efficiency < 1:  # converters write 1 for one that they do not know
        gain_db = table[:, -1] + 10 * np.log10(efficiency)
        return replace(patterns, input_w=power_behind(path, patterns, gain_db))
    return patterns
