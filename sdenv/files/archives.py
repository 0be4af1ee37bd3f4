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
    """The plain numeric arrays of `read_archive`."""
    return {name: array for name, array in read_archive(path).items() if array.dtype.kind in "biufc"}


def read_archive(path: Path) -> dict[str, NDArray[Any]]:
    """The arrays in an ``.npz`` or ``.mat`` file, by name. An ``.npy`` file's one array has the file's name."""
    data = io.BytesIO(read_bytes(path))
    suffix = path.suffix.lower()
    try:
        if suffix == ".npy":
            return {path.stem: np.load(data, allow_pickle=False)}
        if suffix == ".mat":
            return read_matlab(data.getvalue())
        with zipfile.ZipFile(data) as archive:
            limits.check_unpacked(sum(member.file_size for member in archive.infolist()))
            return {
                name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name), allow_pickle=False)
                for name in archive.namelist()
            }
    except Exception as error:  # zipfile, zlib and NumPy's header parser raise a dozen kinds
        kind = "MATLAB" if suffix == ".mat" else "NumPy"
        raise ValueError(f"{path}: not a readable {kind} archive ({error})") from None
