"""The numeric arrays of MATLAB and HDF5 files.

Formats 5 to 7 are read here, because SciPy's compiled reader crashes the process on some damaged files.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdenv import limits

_LARGEST = 8 * limits.FILE_BYTES
_MATRIX = 14
_COMPRESSED = 15
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX = 0x800
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}


def read_matlab(data: bytes) -> dict[str, NDArray[Any]]:
    """Raises whatever a damaged file runs into."""
    if is_hdf5(data[:516]):
        import h5py

        with h5py.File(io.BytesIO(data)) as file:
            sets = hdf5_arrays(file)
            if sum(one.nbytes for one in sets.values()) > _LARGEST:
                raise ValueError(f"it unpacks to over {_LARGEST >> 20} MiB")
            return {name: as_numbers(one[()]).T for name, one in sets.items()}
    if (order := {b"IM": "<", b"MI": ">"}.get(data[126:128])) is None:
        raise ValueError("save it with -v7 or -v7.3")
    arrays = {}
    for kind, content in _elements(data[128:], order):
        parts = _elements(content, order) if kind == _MATRIX else iter([(0, bytes(4))])
        (flags,) = struct.unpack_from(f"{order}I", next(parts)[1])
        if flags & 0xFF in _NUMERIC_CLASSES:
            (_, shape), (_, name), *stored = parts
            real, *imaginary = (np.frombuffer(values, order + _TYPES[code]) for code, values in stored)
            values = _joined(real, imaginary[0]) if flags & _COMPLEX else real
            arrays[name.decode()] = values.reshape(np.frombuffer(shape, f"{order}i4"), order="F")
    return arrays


def _elements(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    """Each element's type and content. Small ones share eight bytes with their tag."""
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        start, kind, size = (at + 4, kind & 0xFFFF, kind >> 16) if kind >> 16 else (at + 8, kind, size)
        if start + size > len(data):
            raise ValueError("it is cut short")
        if kind == _COMPRESSED:
            yield from _elements(zlib.decompressobj().decompress(data[start : start + size], _LARGEST), order)
            at = start + size
        else:
            yield kind, data[start : start + size]
            at = start + size + (at - start - size) % 8


def is_hdf5(start: bytes) -> bool:
    """MATLAB 7.3 puts a header of 512 bytes before it."""
    return b"\x89HDF" in (start[:4], start[512:516])


def hdf5_arrays(file: Any) -> dict[str, Any]:
    """The numeric data sets of an open HDF5 file, unread. Links and storage in other files are not followed."""
    found: dict[str, Any] = {}

    def visit(name: str, item: Any) -> None:
        kind = getattr(item, "dtype", None)
        numeric = kind is not None and (kind.kind in "iufc" or kind.names == ("real", "imag"))
        if numeric and getattr(item, "shape", None) and not (name.startswith("#") or item.external or item.is_virtual):
            found[name] = item

    file.visititems(visit)
    return found


def as_numbers(values: NDArray[Any]) -> NDArray[Any]:
    """MATLAB stores complex numbers as pairs."""
    return values if values.dtype.names is None else _joined(values["real"], values["imag"])


def _joined(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[Any]:
    with np.errstate(invalid="ignore"):  # what is not finite is reported by whoever uses it
        return real + 1j * imaginary
