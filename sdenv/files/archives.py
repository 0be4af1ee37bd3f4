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
    """The numeric arrays in an ``.npz`` or ``.mat`` file, by name; an ``.npy`` file's is named after it."""
    data = io.BytesIO(read_bytes(path))
    try:
        if path.suffix.lower() == ".npy":
            arrays = {path.stem: np.load(data, allow_pickle=False)}
        elif path.suffix.lower() == ".mat":
            arrays = read_matlab(data.getvalue())
        else:
            with zipfile.ZipFile(data) as archive:
                if sum(member.file_size for member in archive.infolist()) > 8 * limits.FILE_BYTES:
                    raise ValueError(f"it unpacks to over {8 * limits.FILE_BYTES >> 20} MiB")
                arrays = {
                    name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name), allow_pickle=False)
                    for name in archive.namelist()
                }
        return {name: array for name, array in arrays.items() if array.dtype.kind in "biufc"}
    except Exception as error:  # zipfile, zlib and NumPy's header parser raise a dozen kinds
        kind = "MATLAB" if path.suffix.lower() == ".mat" else "NumPy"
        raise ValueError(f"{path}: not a readable {kind} archive ({error})") from None
