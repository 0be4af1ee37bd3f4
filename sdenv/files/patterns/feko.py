"""Feko: .ffe files, with a file or a configuration for each port."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from sdenv.files.patterns.far_fields import Patterns, by_frequency, floats, numbered_lines
from sdenv.files.text import natural_order

_FIELDS = ["theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)"]


def read_feko(files: list[Path]) -> list[Patterns]:
    sources = []
    ports = []
    for file in files:
        configurations: dict[str, list[Patterns]] = {}
        for keys, rows in _blocks(file):
            configurations.setdefault(keys.get("configuration name", ""), []).append(_read_block(file, keys, rows))
        if not configurations:
            raise ValueError(f"{file}: not a Feko far-field file: it holds no table")
        sources += [file] * len(configurations)
        ports += [configurations[name] for name in sorted(configurations, key=natural_order)]
    return by_frequency(sources, ports)


def _blocks(path: Path) -> list[tuple[dict[str, str], list[tuple[int, str]]]]:
    """Each table with the "#Key: value" lines above it, and its header as the key "columns"."""
    blocks: list[tuple[dict[str, str], list[tuple[int, str]]]] = [({}, [])]
    for number, line in numbered_lines(path):
        text = line.strip().lower()
        if text.startswith("**"):
            continue
        if not text.startswith(("#", '"')):
            blocks[-1][1].append((number, line))
            continue
        if blocks[-1][1]:
            blocks.append(({}, []))
        key, _, value = ("columns", "", text) if '"theta' in text else text.lstrip("# ").partition(":")
        blocks[-1][0][key] = value.strip()
    if blocks[-1][0] and not blocks[-1][1]:
        raise ValueError(f"{path}: its last table has no rows; is it cut short?")
    return [block for block in blocks if block[1]]


def _read_block(path: Path, keys: dict[str, str], rows: list[tuple[int, str]]) -> Patterns:
    line = rows[0][0]
    columns = re.findall(r'"([^"]*)"', keys.get("columns", ""))
    if columns[:6] != _FIELDS or keys.get("coordinate system", "spherical") != "spherical":
        raise ValueError(f"{path}, line {line}: expected a spherical far field with Theta, Phi, Re(Etheta) and so on")
    if "rcs" in keys["columns"] or keys.keys() & {"u-vector", "v-vector"}:
        raise ValueError(f"{path}, line {line}: expected an antenna's far field, in the global coordinate system")
    wanted = ("frequency", "no. of theta samples", "no. of phi samples")
    hertz, *counts = floats(path, [(line, keys.get(key, f"no {key}")) for key in wanted], 1)[:, 0]
    table = floats(path, rows, len(columns))
    if len(table) != np.prod(counts):
        raise ValueError(
            f"{path}, line {line}: {len(table)} rows where it announces {np.prod(counts):g}; is it cut short?"
        )
    field = np.ascontiguousarray(table[:, 2:6]).view(complex).T[:, :, None]
    read = Patterns(float(hertz), table[:, 0], table[:, 1], field, unit="volts")
    if not re.fullmatch(r"reali[sz]ed ?gain\(total\)", columns[-1]):
        return read
    # Realised gain ties the volts to the incident power, whatever the source's voltage was
    strongest = table[:, -1].argmax()
    size = np.linalg.norm(field[:, strongest])
    if not (size > 1e-15 and table[strongest, -1] < 200):
        raise ValueError(f"{path}, line {line}: its fields are zero, or its gains impossible")
    return replace(read, field=field * (10 ** (table[strongest, -1] / 20) / size), unit="gain")
