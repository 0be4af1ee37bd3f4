"""Feko: .ffe files, with a file or a configuration for each port."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from sdenv.files.patterns.far_fields import Patterns, by_frequency, floats, numbered_lines, port_field, single_float
from sdenv.files.text import natural_order

_FIELDS = ["theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)"]


def read_feko(files: list[Path]) -> list[Patterns]:
    """The patterns on each frequency. Ports follow the ``files``, and within one the names of its configurations."""
    sources = []
    ports = []
    for file in files:
        configurations: dict[str, list[Patterns]] = {}
        for keys, rows in _blocks(file):
            name = keys.get("configuration name", "")
            patterns = _read_block(file, keys, rows)
            configurations.setdefault(name, []).append(patterns)
        if not configurations:
            raise ValueError(f"{file}: not a Feko far-field file: it holds no table")
        sources += [file] * len(configurations)
        ports += [configurations[name] for name in sorted(configurations, key=natural_order)]
    return by_frequency(sources, ports)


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
    if "rcs" in keys["columns"] or keys.keys() & {"u-vector", "v-vector"}:
        raise ValueError(f"{path}, line {line}: expected an antenna's far field, in the global coordinate system")

    def number_at(key: str) -> float:
        return single_float(path, line, keys.get(key, f"no {key}"))

    hertz = number_at("frequency")
    announced = number_at("no. of theta samples") * number_at("no. of phi samples")
    table = floats(path, rows, len(columns))
    if len(table) != announced:
        raise ValueError(f"{path}, line {line}: {len(table)} rows where it announces {announced:g}; is it cut short?")
    field = port_field(table[:, 2:6])
    patterns = Patterns(hertz, table[:, 0], table[:, 1], field, unit="volts")
    if not re.fullmatch(r"reali[sz]ed ?gain\(total\)", columns[-1]):
        return patterns
    # Realised gain ties the volts to the incident power, whatever the source's voltage was
    strongest = table[:, -1].argmax()
    peak_gain_db = table[strongest, -1]
    peak_volts = np.linalg.norm(field[:, strongest])
    if not (peak_volts > 1e-15 and peak_gain_db < 200):
        raise ValueError(f"{path}, line {line}: its fields are zero, or its gains impossible")
    volts_to_gain = 10 ** (peak_gain_db / 20) / peak_volts
    return replace(patterns, field=field * volts_to_gain, unit="gain")
