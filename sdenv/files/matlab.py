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
# Codes of the level 5 MAT-file format
_HEADER_BYTES = 128
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}  # by the header's last two bytes
_MATRIX = 14  # miMATRIX
_COMPRESSED = 15  # miCOMPRESSED
_NUMERIC_CLASSES = range(6, 16)  # mxDOUBLE_CLASS to mxUINT64_CLASS
_COMPLEX = 0x800  # a bit of an array's flags
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}


def read_matlab(data: bytes) -> dict[str, NDArray[Any]]:
    """The numeric arrays in a ``.mat`` file's bytes, by name. A damaged file can raise any kind of exception."""
    if is_hdf5(data[:516]):
        return _read_version_73(data)
    order = _BYTE_ORDERS.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if order is None:
        raise ValueError("save it with -v7 or -v7.3")
    arrays = {}
    for kind, content in _data_elements(data[_HEADER_BYTES:], order):
        if kind != _MATRIX:
            continue
        parts = _data_elements(content, order)
        _, flag_bytes = next(parts)
        (flags,) = struct.unpack_from(f"{order}I", flag_bytes)
        array_class = flags & 0xFF
        if array_class not in _NUMERIC_CLASSES:
            continue
        (_, dimensions), (_, name), *stored = parts
        real, *imaginary = (np.frombuffer(values, order + _TYPES[code]) for code, values in stored)
        values = _to_complex(real, imaginary[0]) if flags & _COMPLEX else real
        shape = np.frombuffer(dimensions, f"{order}i4")
        arrays[name.decode()] = values.reshape(shape, order="F")
    return arrays


def _read_version_73(data: bytes) -> dict[str, NDArray[Any]]:
    """MATLAB 7.3 files are HDF5, with each array's axes in reverse."""
    import h5py

    with h5py.File(io.BytesIO(data)) as file:
        datasets = hdf5_arrays(file)
        if sum(dataset.nbytes for dataset in datasets.values()) > _LARGEST:
            raise ValueError(f"it unpacks to over {_LARGEST >> 20} MiB")
        return {name: as_numbers(dataset[()]).T for name, dataset in datasets.items()}


def _data_elements(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    """The type and content of each data element of a level 5 MAT-file, in the byte ``order`` "<" or ">"."""
    offset = 0
    while offset < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, offset)
        start = offset + 8
        if kind >> 16:  # a small element packs its size and type into four bytes, and its content into the next four
            size = kind >> 16
            kind &= 0xFFFF
            start = offset + 4
        end = start + size
        if end > len(data):
            raise ValueError("it is cut short")
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(data[start:end], _LARGEST)
            yield from _data_elements(unpacked, order)
            offset = end
        else:
            yield kind, data[start:end]
            padding = (offset - end) % 8
            offset = end + padding


def is_hdf5(start: bytes) -> bool:
    """Whether a file's first 516 bytes hold HDF5's signature, before which MATLAB 7.3 puts a header of 512."""
    return b"\x89HDF" in (start[:4], start[512:516])


def hdf5_arrays(file: Any) -> dict[str, Any]:
    """The numeric data sets of an open HDF5 file, unread. Links and storage in other files are not followed."""
    found: dict[str, Any] = {}

    def visit(name: str, item: Any) -> None:
        dtype = getattr(item, "dtype", None)
        if dtype is None or not is_numeric(dtype) or not getattr(item, "shape", None):
            return
        matlabs_own = name.startswith("#")  # such as #refs#, which holds the contents of cells
        if not (matlabs_own or item.external or item.is_virtual):
            found[name] = item

    file.visititems(visit)
    return found


def is_numeric(dtype: np.dtype[Any]) -> bool:
    """Whether `as_numbers` makes real or complex numbers of this type."""
    return dtype.kind in "iufc" or dtype.names == ("real", "imag")


def as_numbers(values: NDArray[Any]) -> NDArray[Any]:
    """``values``, with MATLAB's pairs of real and imaginary parts joined into complex numbers."""
    if values.dtype.names is None:
        return values
    return _to_complex(values["real"], values["imag"])


def _to_complex(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[Any]:
    with np.errstate(invalid="ignore"):  # what is not finite is reported by whoever uses it
        return real + 1j * imaginary
