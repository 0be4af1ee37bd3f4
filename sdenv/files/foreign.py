"""Formats that are recognised but not read, and what to export in their place."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

_TABLE = "a table of each port's complex θ and φ components"
_CST = "each port's far-field source (.ffs), or its realised gain as ASCII"
_FEKO = "the far fields as .ffe, with realised gain"
_OPEN_EMS = f"{_TABLE} (nf2ff's E_theta and E_phi), scaled to the root of realised gain"
_HFSS = "the element patterns (.ffd), or a report of rETheta and rEPhi"
_START_BYTES = 4096


class _Format(NamedTuple):
    name: str
    suffixes: str
    signature: bytes  # a pattern in the file's first bytes, if it has one
    instead: str


_FORMATS = (
    _Format("TICRA GRASP's far field", ".cut .grd .sph", rb"^(Field data in (cuts|grid)|\+\+\+\+)", _TABLE),
    _Format("Wireless InSite's or XFdtd's antenna pattern", ".uan .fz", rb"begin_<parameters>", _TABLE),
    _Format("Wireless InSite's output", ".p2m", b"", "a table with a row for each path, or a DeepMIMO folder"),
    _Format("a Planet (MSI) or NSMA pattern, without phases", ".msi .pln .adf", rb"^HORIZONTAL\s+360", _TABLE),
    _Format("EZNEC's model or plot", ".ez .pf .pf3", rb"^\s*EZNEC", "a NEC deck, run it, and name the output"),
    _Format("a NEC input deck", ".nec", rb"^GW[ ,\t]+\d", "NEC's output, with a run for each port"),
    _Format("Feko's model, near field or log", ".cfx .fek .bof .efe .hfe", rb"^\s*FEKO\s+Version", _FEKO),
    _Format("CST's project or monitor", ".cst .ffm .fme", b"", _CST),
    _Format("HFSS's project", ".aedt .aedtz .hfss", b"", _HFSS),
    _Format("HFSS's export of fields", "", rb"(?i)\brE(theta|phi) ?\((mag|re)", _HFSS),
    _Format(
        "QuaDRiGa's antenna", ".qdant", rb"<qdant\b", f"{_TABLE} (Fa and Fb, with each element's position in the phase)"
    ),
    _Format("openEMS's model", "", rb"<openEMS\b", _OPEN_EMS),
    _Format("an HDF5 file, such as openEMS's far field", "", rb"\A\x89HDF", _OPEN_EMS),
    _Format("an MVG (Satimo) measurement", ".trx", b"", _TABLE),
    _Format("WIPL-D's far field", ".ra1", b"", _TABLE),
)


@contextmanager
def named_on_failure(path: Path) -> Iterator[None]:
    """If reading a file fails, and it is in one of these formats, raise an error that says so instead."""
    try:
        yield
    except ValueError:
        refuse_if_known(path)
        raise


def refuse_if_known(file: Path) -> None:
    if not file.is_file():
        return
    start = b""
    with suppress(OSError), file.open("rb") as stream:
        start = stream.read(_START_BYTES)
    for known in _FORMATS:
        signed = known.signature and re.search(known.signature, start, re.M)
        if signed or file.suffix.lower() in known.suffixes.split():
            raise ValueError(
                f"{file}: this is {known.name}, which sdenv does not read; export {known.instead}"
            ) from None
