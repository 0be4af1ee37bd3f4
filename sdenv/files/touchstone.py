"""Touchstone files, through scikit-rf's parser. Its ``Network`` class is avoided because it first tries to unpickle."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.files.text import natural_order, read_text

SUFFIX = re.compile(r"\.([syz]\d+p|ts)", re.IGNORECASE)
PORT_OHM = 50.0


def port_count(path: Path) -> int:
    """As the file declares it, in its text or its suffix."""
    declared = re.search(r"^\s*\[number of ports\]\s*(\d+)", read_text(path), re.I | re.M)
    if not (declared := declared or re.search(r"(\d+)", path.suffix)):
        raise ValueError(f"{path}: not a Touchstone file: it says nowhere how many ports it has")
    return int(declared[1])


def read_touchstone(path: Path, ports: int, linear: bool = True) -> tuple[FloatArray, ComplexArray]:
    """Frequencies (F,) in Hz and S (F, ports, ports), renormalised to 50 Ω, of an array that may be ``linear``."""
    from skrf import network
    from skrf.io.touchstone import Touchstone

    if (declared := port_count(path)) != ports:
        raise ValueError(f"{path}: wrong port count: it has {declared}, the array {ports}")
    text, kind, modes = _plain(path, read_text(path))
    stream = io.StringIO(text)
    stream.name = path.name.lower()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = Touchstone(stream)
            frequencies, scattering = parsed.get_sparameter_arrays()
            reference = np.array(np.broadcast_to(np.asarray(parsed.z0, complex), scattering.shape[:2]))
            if kind != "s" and len(frequencies):  # version 1 stores them over the reference, and version 2 as they are
                scattering = getattr(network, f"{kind}2s")(scattering, 1.0 if parsed.version == "1.0" else reference)
    except Exception as error:  # the parser raises whatever its arithmetic runs into
        raise ValueError(f"{path}: not a readable Touchstone file, or cut short ({error})") from None
    if not len(frequencies) or scattering.shape[1:] != (ports, ports):
        raise ValueError(f"{path}: no complete {ports}-port data")
    if not all(np.all(np.abs(values) < 1e15) for values in (scattering, frequencies, reference)):
        raise ValueError(f"{path}: holds values that are not finite")
    if np.any(np.diff(frequencies) <= 0):
        raise ValueError(f"{path}: its frequencies do not increase")
    if modes:
        if kind != "s":
            raise ValueError(f"{path}: mixed-mode data must be S-parameters")
        to_modes = _mixing(path, modes, ports)
        scattering = to_modes.T @ scattering @ to_modes
    names = [str(name) for name in parsed.port_names or []]
    _refuse_planar(path, names if linear else [])
    if len({re.sub(r"\d+", "", name) for name in names}) == 1 and names != sorted(names, key=natural_order):
        order = ", ".join(names[:12])
        warnings.warn(
            f"{path}: its ports are taken in the file's order, which is not their names': {order}", stacklevel=2
        )
    if np.any(reference.real <= 0):
        raise ValueError(
            f"{path}: its port impedances have no positive real part, so its ports accept no power and it is "
            "not an antenna array"
        )
    if np.any(reference != PORT_OHM):
        scattering = network.renormalize_s(scattering, reference.copy(), PORT_OHM, "power", parsed.s_def or "power")
    return frequencies, scattering


def _plain(path: Path, text: str) -> tuple[str, str, list[str]]:
    """The text without the legal forms that the parser trips over, as if it held single-ended S-parameters.

    Also returns which parameters it does hold, and the mixed-mode order.
    """
    if not (option := re.search(r"^[ \t]*#([^!\n]*)", text, re.M)):
        raise ValueError(f"{path}: no option line (such as '# GHz S RI R 50'), so not a Touchstone file")
    words = option[1].lower()
    ohm = re.search(r"\br\b((?:\s+[-+.\d(]\S*)*)", words)
    found = [re.search(rf"\b({choices})\b", words) for choices in ("[kmg]?hz", "[syzhg]", "ri|ma|db")]
    unit, kind, form = (
        match[1] if match else default for match, default in zip(found, ("ghz", "s", "ma"), strict=True)
    )
    if stray := set((words[: ohm.start()] + words[ohm.end() :] if ohm else words).split()) - {unit, kind, form}:
        raise ValueError(
            f"{path}: its option line holds {', '.join(sorted(stray))[:40]}, which Touchstone does not know"
        )
    text = f"{text[: option.start()]}# {unit} s {form} r {(ohm and ohm[1].strip()) or 50}{text[option.end() :]}"
    text = re.sub(r"(?is)\[begin information\].*?\[end information\]", "", text)
    text = re.sub(r"(?im)^[ \t]*! (port impedance|gamma)(?![-+\d.e\s!]*$).*$", "!", text)  # a remark, not HFSS's data
    if re.search(r"(?i)\[matrix format\]\s*(lower|upper)", text):  # symmetric, so the order makes no difference
        text = re.sub(r"(?i)\[two-port data order\].*", "", text)
        text = re.sub(r"(?i)\[matrix format\]", "[Two-Port Data Order] 12_21\n[Matrix Format]", text)
    mixed = re.search(r"(?i)\[mixed-mode order\]((?:\s*[sdc]\d+(?:,\d+)?)*)", text)
    return (text, kind, []) if mixed is None else (text.replace(mixed[0], ""), kind, mixed[1].lower().split())


def _mixing(path: Path, modes: list[str], ports: int) -> FloatArray:
    """The orthogonal matrix from the ports' waves to those of the single, differential and common ``modes``."""
    rows = np.zeros((len(modes), ports))
    for row, mode in zip(rows, modes, strict=True):
        members = [int(number) - 1 for number in mode[1:].split(",")]
        if len(members) == 1 + (mode[0] != "s") and all(0 <= port < ports for port in members):
            row[members] = {"s": [1], "d": [0.5**0.5, -(0.5**0.5)], "c": [0.5**0.5, 0.5**0.5]}[mode[0]]
    if len(rows) != ports or not np.allclose(rows @ rows.T, np.eye(ports)):
        raise ValueError(f"{path}: its [Mixed-Mode Order] does not name every port's modes once")
    return rows


def _refuse_planar(path: Path, names: list[str]) -> None:
    """S does not show the geometry, but HFSS names an array's ports A[row,column]."""
    cells = [match.groups() for name in names if (match := re.search(r"\[(\d+),(\d+)\]", str(name)))]
    if cells and all(len(set(axis)) > 1 for axis in zip(*cells, strict=True)):
        raise ValueError(
            f"{path}: not a linear array: its port names span several rows and columns; give its positions or patterns"
        )
