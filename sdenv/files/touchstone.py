"""Touchstone files, through scikit-rf's parser. Its ``Network`` class is avoided because it first tries to unpickle."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.files.text import read_text

SUFFIX = re.compile(r"\.(s\d+p|ts)", re.IGNORECASE)
PORT_OHM = 50.0


def port_count(path: Path) -> int:
    """As the file declares it, in its text or its suffix."""
    declared = re.search(r"^\s*\[number of ports\]\s*(\d+)", read_text(path), re.I | re.M)
    if not (declared := declared or re.search(r"(\d+)", path.suffix)):
        raise ValueError(f"{path}: not a Touchstone file: it says nowhere how many ports it has")
    return int(declared[1])


def read_touchstone(path: Path, ports: int, linear: bool = True) -> tuple[FloatArray, ComplexArray]:
    """Frequencies (F,) in Hz and S (F, ports, ports), renormalised to 50 Ω, of an array that may be ``linear``."""
    from skrf.io.touchstone import Touchstone
    from skrf.network import renormalize_s

    text = read_text(path)
    if (declared := port_count(path)) != ports:
        raise ValueError(f"{path}: wrong port count: it has {declared}, the array {ports}")
    if not re.search(r"^\s*#", text, re.MULTILINE):
        raise ValueError(f"{path}: no option line (such as '# GHz S RI R 50'), so not a Touchstone file")
    stream = io.StringIO(text)
    stream.name = path.name.lower()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = Touchstone(stream)
            frequencies, scattering = parsed.get_sparameter_arrays()
            reference = np.broadcast_to(np.asarray(parsed.z0, complex), scattering.shape[:2])
    except Exception as error:  # the parser raises whatever its arithmetic runs into
        raise ValueError(f"{path}: not a readable Touchstone file, or cut short ({error})") from None
    if not len(frequencies) or scattering.shape[1:] != (ports, ports):
        raise ValueError(f"{path}: no complete {ports}-port data")
    if not all(np.all(np.abs(values) < 1e15) for values in (scattering, frequencies, reference)):
        raise ValueError(f"{path}: holds values that are not finite")
    if np.any(np.diff(frequencies) <= 0):
        raise ValueError(f"{path}: its frequencies do not increase")
    _refuse_planar(path, parsed.port_names or [] if linear else [])
    if np.any(reference.real <= 0):
        raise ValueError(
            f"{path}: its port impedances have no positive real part, so its ports accept no power and it is "
            "not an antenna array"
        )
    if np.any(reference != PORT_OHM):
        scattering = renormalize_s(scattering, reference.copy(), PORT_OHM, "power", parsed.s_def or "power")
    return frequencies, scattering


def _refuse_planar(path: Path, names: list[str]) -> None:
    """S does not show the geometry, but HFSS names an array's ports A[row,column]."""
    cells = [match.groups() for name in names if (match := re.search(r"\[(\d+),(\d+)\]", str(name)))]
    if cells and all(len(set(axis)) > 1 for axis in zip(*cells, strict=True)):
        raise ValueError(
            f"{path}: not a linear array: its port names span several rows and columns; give its positions or patterns"
        )
