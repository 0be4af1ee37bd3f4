"""Embedded element patterns: which reader a file or folder needs, and the tidy table."""

import re
import warnings
from pathlib import Path

import numpy as np

from sdenv import limits
from sdenv.files import columns
from sdenv.files.patterns import cst, feko, hfss
from sdenv.files.patterns.far_fields import Patterns
from sdenv.files.tables import has_columns, read_table
from sdenv.files.text import natural_order, read_text

_COMPONENTS = ("etheta_re", "etheta_im", "ephi_re", "ephi_im")
_SUFFIXES = (".txt", ".ffd", ".ffs", ".ffe")
_NOTES = re.compile(r"read.?me|notes?\b|licen[cs]e|\.", re.I)


def read_patterns(path: Path) -> list[Patterns]:
    if path.suffix.lower() == ".ffd":
        raise ValueError(f"{path}: an .ffd file holds one port; name the set's index file (exportelement.txt)")
    files = [file for file in path.iterdir() if file.suffix.lower() in _SUFFIXES] if path.is_dir() else [path]
    files = sorted(
        (file for file in files if file == path or not _NOTES.match(file.name)), key=lambda f: natural_order(f.name)
    )
    kinds = {file: _kind(file) for file in files}
    for kind, read in (("hfss", _read_index), ("cst", cst.read_cst), ("ffs", cst.read_cst), ("ffe", feko.read_feko)):
        if used := [file for file in files if kinds[file] == kind]:
            sets = read(used)
            used = [used[0], *hfss.hfss_members(used[0])[0]] if kind == "hfss" else used
            if idle := [file.name for file in files if file not in used]:
                warnings.warn(
                    f"{path}: {', '.join(idle[:5])} in it {'is' if len(idle) == 1 else 'are'} not used", stacklevel=2
                )
            return sets
    if path.is_dir():
        raise ValueError(f"{path}: holds neither an HFSS index file nor CST (.txt, .ffs) or Feko (.ffe) exports")
    return _read_table(path)


def _kind(file: Path) -> str:
    if file.suffix.lower() in _SUFFIXES[1:]:
        return file.suffix.lower()[1:]
    text = read_text(file)
    return "hfss" if hfss.is_hfss_index(text) else "cst" if cst.is_cst(text) else "other"


def _read_index(indexes: list[Path]) -> list[Patterns]:
    return hfss.read_hfss(indexes[0])


def _read_table(path: Path) -> list[Patterns]:
    both = has_columns(path, _COMPONENTS[:2]) or has_columns(path, _COMPONENTS[2:])
    parts = _COMPONENTS if both else columns.amplitude_columns("re", "im")
    table = read_table(path, ("port", "|".join(columns.FREQUENCIES), columns.AZIMUTH, *parts), (columns.ZENITH,))
    port = table.labels("port", numbered=True)
    frequency = table.scaled(columns.FREQUENCIES, low=1.0)
    pairs = [_COMPONENTS[:2], _COMPONENTS[2:]] if both else [("re", "im")]
    field = np.column_stack([columns.amplitudes(table, real, imaginary, 1e9) for real, imaginary in pairs])
    angles = np.column_stack(columns.directions(table, lowest_zenith=-180))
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
        sets.append(Patterns(float(value), directions[:, 0], directions[:, 1], np.moveaxis(grid, -1, 0), unit="unsaid"))
    return sets
