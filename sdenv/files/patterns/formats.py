"""Embedded element patterns: which reader a file or folder needs, and the tidy table."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdenv import limits
from sdenv.files import columns, foreign
from sdenv.files.patterns import cst, feko, hfss, hfss_reports, nec
from sdenv.files.patterns.far_fields import Patterns
from sdenv.files.tables import has_columns, read_table
from sdenv.files.text import differ_only_in_numbers, natural_order, read_text

_E_THETA = ("etheta_re", "etheta_im")
_E_PHI = ("ephi_re", "ephi_im")
_SUFFIXES = (".ffd", ".ffs", ".ffe")  # of formats that need no look at the text
_TEXT_SUFFIXES = (".txt", ".csv", ".tab", ".out")
_NOTES = re.compile(r"read.?me|notes?\b|licen[cs]e|\.", re.I)  # how the names of notes and hidden files begin
_READERS: dict[str, Callable[[list[Path]], list[Patterns]]] = {
    "hfss": lambda files: hfss.read_hfss(files[0]),
    "cst": cst.read_cst,
    "ffs": cst.read_cst,
    "ffe": feko.read_feko,
    "report": hfss_reports.read_hfss_reports,
    "nec": nec.read_nec,
}


class Exports(NamedTuple):
    """The solver's files that a file or folder stands for."""

    kind: str  # a key of `_READERS`; empty if there are none
    used: list[Path]
    unused: list[Path]  # those of a folder that look like exports too


def read_patterns(path: Path) -> list[Patterns]:
    """An array's patterns on each frequency, from a table, or from an HFSS, CST, Feko or NEC file or folder."""
    if path.suffix.lower() == ".ffd":
        raise ValueError(f"{path}: an .ffd file holds one port; name the set's index file (exportelement.txt)")
    kind, used, unused = exports_of(path)
    if kind:
        sets = _READERS[kind](used)
        if unused:
            names = ", ".join(file.name for file in unused[:5])
            warnings.warn(f"{path}: {names} in it {'is' if len(unused) == 1 else 'are'} not used", stacklevel=2)
        return sets
    if path.is_dir():
        for file in sorted(path.iterdir()):
            foreign.refuse_if_known(file)
        _refuse_unreadable(unused)
        raise ValueError(f"{path}: holds no patterns from HFSS, CST (.txt, .ffs), Feko (.ffe) or NEC (.out)")
    with foreign.named_on_failure(path):
        return _read_table(path)


def exports_of(path: Path) -> Exports:
    """Of the first kind in `_READERS` that is there."""
    files = _exports_in(path) if path.is_dir() else [path]
    kinds = {file: _kind(file) for file in files}
    kind = next((kind for kind in _READERS if kind in kinds.values()), None)
    if kind is None:
        return Exports("", [], files)
    used = [file for file in files if kinds[file] == kind]
    if kind == "hfss":
        index = used[0]
        used = [index, *hfss.hfss_members(index)[0]]
    # Solvers leave logs and tables of all sorts beside their exports
    alike = (*_SUFFIXES, ".txt", used[0].suffix.lower())
    unused = [file for file in files if file not in used and file.suffix.lower() in alike]
    _refuse_unreadable([file for file in unused if kinds[file] == "unreadable"])
    if kind != "hfss":  # an index says which ports there are
        _refuse_lost_ports(used, unused)
    return Exports(kind, used, unused)


def _exports_in(folder: Path) -> list[Path]:
    """The files that may be a solver's exports, in the natural order of their names."""
    suffixes = (*_SUFFIXES, *_TEXT_SUFFIXES)
    files = [file for file in folder.iterdir() if file.suffix.lower() in suffixes and not _NOTES.match(file.name)]
    return sorted(files, key=lambda file: natural_order(file.name))


def _kind(file: Path) -> str:
    """The file's format, by its suffix or else by its text; "other" or "unreadable" if it is no solver's."""
    suffix = file.suffix.lower()
    if suffix in _SUFFIXES:
        return suffix.removeprefix(".")
    try:
        text = read_text(file)
    except ValueError:
        return "unreadable"
    tests = {"hfss": hfss.is_hfss_index, "cst": cst.is_cst, "report": hfss_reports.is_hfss_report, "nec": nec.is_nec}
    return next((kind for kind, test in tests.items() if test(text)), "other")


def _refuse_unreadable(files: list[Path]) -> None:
    for file in files:
        read_text(file)  # which raises, with the cause


def _refuse_lost_ports(used: list[Path], unused: list[Path]) -> None:
    """A file that is named like the ports' is one of them, unless it is a port's again in another format."""
    stems = [file.stem for file in used]
    for file in unused:
        if file.stem not in stems and any(differ_only_in_numbers([file.stem, stem]) for stem in stems):
            raise ValueError(
                f"{file}: it is named like a port's, but is no export of the same kind as {used[0].name}; export it "
                "likewise, or move it out of the folder"
            )


def _read_table(path: Path) -> list[Patterns]:
    """A table with a row for each port, frequency and direction, and with one polarisation or both."""
    both_polarisations = has_columns(path, _E_THETA) or has_columns(path, _E_PHI)
    if both_polarisations:
        pairs = [_E_THETA, _E_PHI]
        field_columns = [*_E_THETA, *_E_PHI]
    else:
        pairs = [("re", "im")]
        field_columns = [*columns.amplitude_columns("re", "im")]
    required = ("port", "|".join(columns.FREQUENCIES), columns.AZIMUTH, *field_columns)
    table = read_table(path, required, optional=(columns.ZENITH,))
    port = table.labels("port", numbered=True)
    frequency = table.scaled(columns.FREQUENCIES, low=1.0)
    field = np.column_stack([columns.amplitudes(table, real, imaginary, 1e9) for real, imaginary in pairs])
    angles = np.column_stack(columns.directions(table, lowest_zenith=-180))
    if port.max() >= limits.ELEMENTS:
        raise ValueError(f"{path}: over the limit of {limits.ELEMENTS} ports")
    sets = []
    for hertz in np.unique(frequency):
        rows = np.flatnonzero(frequency == hertz)
        directions, direction = np.unique(angles[rows], axis=0, return_inverse=True)
        grid = np.full((len(directions), port.max() + 1, field.shape[1]), np.nan, complex)
        grid[direction, port[rows]] = field[rows]
        stored = grid[direction, port[rows]]
        overwritten = rows[(stored != field[rows]).any(-1)]
        if len(overwritten):
            raise table.error(int(overwritten[0]), "a later row gives this port and direction another value")
        lacks_a_port = np.isnan(grid.sum(axis=(1, 2)))
        incomplete = rows[lacks_a_port[direction]]
        if len(incomplete):
            cause = "not every port has this direction and frequency; is the file cut short?"
            raise table.error(int(incomplete[0]), cause)
        zenith, azimuth = directions.T
        notes = () if both_polarisations else ("its one component is the θ polarisation",)
        sets.append(Patterns(float(hertz), zenith, azimuth, np.moveaxis(grid, -1, 0), unit="unsaid", notes=notes))
    return sets
