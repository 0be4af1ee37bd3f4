"""Touchstone files, through scikit-rf's parser. Its ``Network`` would first try to unpickle a file."""

import io
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.files.text import differ_only_in_numbers, natural_order, read_text

SUFFIX = re.compile(r"\.([syz]\d+p|ts)", re.IGNORECASE)
PORT_OHM = 50.0
# The weights of a mixed-mode wave on its ports: single-ended, differential and common
_MODE_WEIGHTS = {"s": [1.0], "d": [0.5**0.5, -(0.5**0.5)], "c": [0.5**0.5, 0.5**0.5]}


class Sweep(NamedTuple):
    """An array's S-parameters on ascending frequencies."""

    frequencies_hz: FloatArray  # (F,)
    scattering: ComplexArray  # (F, M, M) at 50 Ω
    port_ohm: ComplexArray  # (F, M) the impedances for which the file itself gives them
    path: Path

    def port_ohm_at(self, frequency_hz: float) -> ComplexArray:
        """(M,) between the sweep's frequencies."""
        return np.array([np.interp(frequency_hz, self.frequencies_hz, ohm) for ohm in self.port_ohm.T])


def port_count(path: Path) -> int:
    """The number of ports that the file declares, in its text or else in its suffix."""
    in_text = re.search(r"^\s*\[number of ports\]\s*(\d+)", read_text(path), re.I | re.M)
    declared = in_text or re.search(r"(\d+)", path.suffix)
    if not declared:
        raise ValueError(f"{path}: not a Touchstone file: it says nowhere how many ports it has")
    return int(declared[1])


def read_touchstone(path: Path, ports: int, linear: bool = True) -> Sweep:
    """The file's S-parameters, renormalised to 50 Ω.

    With ``linear``, the array is meant to be a line, so a file whose port names show a grid is refused.
    """
    from skrf import network
    from skrf.io.touchstone import Touchstone

    declared = port_count(path)
    if declared != ports:
        raise ValueError(f"{path}: wrong port count: it has {declared}, the array {ports}")
    text, kind, modes = _simplify(path, read_text(path))
    stream = io.StringIO(text)
    stream.name = path.name.lower()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = Touchstone(stream)
            frequencies, scattering = parsed.get_sparameter_arrays()
            z0 = np.asarray(parsed.z0, complex)
            reference = np.broadcast_to(z0, scattering.shape[:2]).copy()
            if kind != "s" and len(frequencies):
                # Version 1 stores Z, Y, H and G normalised to the reference impedance, and version 2 as they are
                to_scattering = getattr(network, f"{kind}2s")
                normalised = parsed.version == "1.0"
                scattering = to_scattering(scattering, 1.0 if normalised else reference)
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
        to_modes = _mixed_mode_matrix(path, modes, ports)
        scattering = to_modes.T @ scattering @ to_modes
    names = [str(name) for name in parsed.port_names or []]
    if linear:
        _refuse_planar(path, names)
    if differ_only_in_numbers(names) and names != sorted(names, key=natural_order):
        order = ", ".join(names[:12])
        raise ValueError(
            f"{path}: the order of its ports is not their names': {order}; export them in the elements' order, or if "
            "they are in it, delete the comments that name them"
        )
    if np.any(reference.real <= 0):
        raise ValueError(
            f"{path}: its port impedances have no positive real part, so its ports accept no power and it is "
            "not an antenna array"
        )
    if np.any(reference != PORT_OHM):
        scattering = network.renormalize_s(scattering, reference.copy(), PORT_OHM, "power", parsed.s_def or "power")
    return Sweep(frequencies, scattering, reference, path)


def format_touchstone(frequencies_hz: FloatArray, scattering: ComplexArray, comment: str) -> str:
    """The text of a version 1 file of S (F, N, N) at 50 Ω."""
    import skrf

    network = skrf.Network(frequency=skrf.Frequency.from_f(frequencies_hz, unit="Hz"), s=scattering, z0=PORT_OHM)
    network.comments = comment
    return str(network.write_touchstone("network", return_string=True, skrf_comment=False))


def _simplify(path: Path, text: str) -> tuple[str, str, list[str]]:
    """The text without the legal forms that scikit-rf's parser trips over, as if it held single-ended S-parameters.

    Also returns which parameters it does hold ("s", "y", "z", "h" or "g"), and its mixed-mode order if it has one.
    """
    option = re.search(r"^[ \t]*#([^!\n]*)", text, re.M)
    if not option:
        raise ValueError(f"{path}: no option line (such as '# GHz S RI R 50'), so not a Touchstone file")
    unit, kind, number_format, reference = _parse_options(path, option[1].lower())
    option_line = f"# {unit} s {number_format} r {reference}"
    text = text[: option.start()] + option_line + text[option.end() :]
    text = re.sub(r"(?is)\[begin information\].*?\[end information\]", "", text)
    text = re.sub(r"(?im)^[ \t]*! (port impedance|gamma)(?![-+\d.e\s!]*$).*$", "!", text)  # a remark, not HFSS's data
    if re.search(r"(?i)\[matrix format\]\s*(lower|upper)", text):  # symmetric, so the order makes no difference
        text = re.sub(r"(?i)\[two-port data order\].*", "", text)
        text = re.sub(r"(?i)\[matrix format\]", "[Two-Port Data Order] 12_21\n[Matrix Format]", text)
    mixed = re.search(r"(?i)\[mixed-mode order\]((?:\s*[sdc]\d+(?:,\d+)?)*)", text)
    if mixed is None:
        return text, kind, []
    modes = mixed[1].lower().split()
    return text.replace(mixed[0], ""), kind, modes


def _parse_options(path: Path, options: str) -> tuple[str, str, str, str]:
    """The frequency unit, parameter, number format and reference impedances of an option line, in any order."""

    def word(choices: str, default: str) -> str:
        match = re.search(rf"\b({choices})\b", options)
        return match[1] if match else default

    unit = word("[kmg]?hz", default="ghz")
    kind = word("[syzhg]", default="s")
    number_format = word("ri|ma|db", default="ma")
    reference = ""
    rest = options
    ohm = re.search(r"\br\b((?:\s+[-+.\d(]\S*)*)", options)
    if ohm:
        reference = ohm[1].strip()
        rest = options[: ohm.start()] + options[ohm.end() :]
    unknown = set(rest.split()) - {unit, kind, number_format}
    if unknown:
        listed = ", ".join(sorted(unknown))
        raise ValueError(f"{path}: its option line holds {listed[:40]}, which Touchstone does not know")
    return unit, kind, number_format, reference or "50"


def _mixed_mode_matrix(path: Path, modes: list[str], ports: int) -> FloatArray:
    """The orthogonal matrix from the ports' waves to those of the single, differential and common ``modes``."""
    rows = np.zeros((len(modes), ports))
    for row, mode in zip(rows, modes, strict=True):
        members = [int(number) - 1 for number in mode[1:].split(",")]
        weights = _MODE_WEIGHTS.get(mode[0], [])
        if len(members) == len(weights) and all(0 <= port < ports for port in members):
            row[members] = weights
    if len(rows) != ports or not np.allclose(rows @ rows.T, np.eye(ports)):
        raise ValueError(f"{path}: its [Mixed-Mode Order] does not name every port's modes once")
    return rows


def _refuse_planar(path: Path, names: list[str]) -> None:
    """Raise if the ports' names show a grid. S does not show the geometry, but HFSS names them A[row,column]."""
    matches = [re.search(r"\[(\d+),(\d+)\]", name) for name in names]
    rows = {match[1] for match in matches if match}
    columns = {match[2] for match in matches if match}
    if len(rows) > 1 and len(columns) > 1:
        raise ValueError(
            f"{path}: not a linear array: its port names span several rows and columns; give its positions or patterns"
        )
