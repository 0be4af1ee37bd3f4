"""NumPy and MATLAB archives, read without pickle."""

import io
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdenv import limits
from sdenv.files.matlab import read_matlab
from sdenv.files.text import read_bytes


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """The numeric arrays in an ``.npz`` or ``.mat`` file, by name. An ``.npy`` file's one array has the file's name."""
    data = io.BytesIO(read_bytes(path))
    suffix = path.suffix.lower()
    try:
        if suffix == ".npy":
            arrays = {path.stem: np.load(data, allow_pickle=False)}
        elif suffix == ".mat":
            arrays = read_matlab(data.getvalue())
        else:
            arrays = _read_npz(data)
        return {name: array for name, array in arrays.items() if array.dtype.kind in "biufc"}
    except Exception as error:  # zipfile, zlib and NumPy's header parser raise a dozen kinds
        kind = "MATLAB" if suffix == ".mat" else "NumPy"
        raise ValueError(f"{path}: not a readable {kind} archive ({error})") from None


def _read_npz(data: io.BytesIO) -> dict[str, NDArray[Any]]:
    largest = 8 * limits.FILE_BYTES
    with zipfile.ZipFile(data) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > largest:
            raise ValueError(f"it unpacks to over {largest >> 20} MiB")
        return {
            name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name), allow_pickle=False)
            for name in archive.namelist()
        }
