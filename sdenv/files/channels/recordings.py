"""Channel matrices in .npy, .npz, .mat and .h5 files. Large ones are read a slot at a time."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdenv import limits
from sdenv.aliases import ComplexArray, IntArray
from sdenv.files.archives import read_arrays
from sdenv.files.arrays import Stamp, stamp
from sdenv.files.matlab import as_numbers, hdf5_arrays, is_hdf5, is_numeric

AXES = ("episode", "slot", "subcarrier", "user", "port")
SUFFIXES = (".npy", ".mat", ".h5", ".hdf5")  # and .npz, which may also hold paths


def split_name(source: str) -> tuple[Path, str | None]:
    """The file and the array's name in ``FILE#NAME``. The name is None if ``source`` is only a file."""
    file, mark, name = source.rpartition("#")
    if mark and Path(file).suffix.lower() in (*SUFFIXES, ".npz"):
        return Path(file), name
    return Path(source), None


def parse_axes(text: str) -> list[str]:
    """The axes that a text such as ``"slots, users, ports"`` names, as members of `AXES`."""
    words = text.lower().replace(",", " ").split()
    axes = [word.removesuffix("s") for word in words]
    for axis in axes:
        if axis not in AXES:
            raise limits.unknown("axis in channel_axes", axis, AXES)
    if len(set(axes)) < len(axes) or not {"user", "port"} <= set(axes):
        raise ValueError(f"channel_axes must name user and port, and no axis twice, not {text!r}")
    return axes


class Recording:
    """An array of channel matrices in a file, which is opened anew for each read.

    ``sizes`` has the length of each of `AXES`, with 1 for those that the file lacks.
    """

    def __init__(self, source: str, axes: str | None) -> None:
        self.path, self._name = split_name(source)
        if self.path.suffix.lower() not in (*SUFFIXES, ".npz"):
            raise ValueError(f"{self.path}: channel_axes is for matrices in .npy, .npz, .mat or .h5 files")
        with self._opened() as (array, transposed):
            shape = array.shape[::-1] if transposed else array.shape
        if axes is None:
            raise ValueError(f"{self.path}: set channel_axes to name the axes of its {shape}, such as 'slot,user,port'")
        named = parse_axes(axes)
        # MATLAB drops trailing axes of length 1
        dropped_by_matlab = self.path.suffix.lower() == ".mat" and len(named) > len(shape)
        axes_fit = len(named) == len(shape) or dropped_by_matlab
        if not axes_fit or 0 in shape:
            raise ValueError(f"{self.path}: has the shape {shape}, but channel_axes names {len(named)} axes")
        self._stored_axes = named[: len(shape)]
        if transposed:
            self._stored_axes.reverse()
        self.sizes: dict[str, int] = dict.fromkeys(AXES, 1) | dict(zip(named, shape, strict=False))
        if self.sizes["port"] > limits.ELEMENTS:
            raise ValueError(f"{self.path}: {self.sizes['port']} ports is over the limit; are channel_axes in order?")

    def read(
        self, episodes: IntArray, slots: IntArray, subcarriers: IntArray, users: Sequence[IntArray]
    ) -> ComplexArray:
        """Channel matrices (lanes, K, U, M) on the ``subcarriers``, for each lane's episode, slot and ``users``."""
        with self._opened() as (array, _):
            lanes = [self._read_lane(array, *lane, subcarriers) for lane in zip(episodes, slots, users, strict=True)]
        matrices = np.array(lanes, complex)
        valid = np.abs(matrices) <= limits.GAIN  # false for NaN too
        bad = np.argwhere(~valid)
        if len(bad):
            lane, _, user, _ = bad[0]
            raise ValueError(
                f"{self.path}: user {users[lane][user]} is not finite, or beyond {limits.GAIN:g}, in episode "
                f"{episodes[lane]}, slot {slots[lane]}"
            )
        return matrices

    def _read_lane(self, array: Any, episode: int, slot: int, users: IntArray, subcarriers: IntArray) -> NDArray[Any]:
        """One lane's channel matrices (K, U, M), reading little else from the file."""
        stored = self._stored_axes
        wanted = {"subcarrier": subcarriers, "user": users}
        # HDF5 takes only one list of indices, which must ascend. So the list that leaves out more is applied as the
        # file is read, and the other in memory.
        share = {name: len(indices) / self.sizes[name] for name, indices in wanted.items() if name in stored}
        selection: dict[str, Any] = {"episode": slice(episode, episode + 1), "slot": slice(slot, slot + 1)}
        if share:
            sparsest = min(share, key=lambda name: share[name])
            ascending, places = np.unique(wanted[sparsest], return_inverse=True)
            selection[sparsest] = ascending
            wanted[sparsest] = places
        index = tuple(selection.get(name, slice(None)) for name in stored)
        block = as_numbers(np.asarray(array[index]))

        # Give the block all of AXES, in their order
        missing = [name for name in AXES if name not in stored]
        block = block.reshape(block.shape + (1,) * len(missing))
        block_axes = stored + missing
        block = block.transpose([block_axes.index(name) for name in AXES])
        matrices = block[0, 0]
        return matrices[np.ix_(wanted["subcarrier"], wanted["user"])]

    @contextmanager
    def _opened(self) -> Iterator[tuple[Any, bool]]:
        """The array, and whether its axes are stored in reverse, as MATLAB 7.3's are."""
        if not self.path.is_file():
            raise ValueError(f"{self.path}: no such file")
        suffix = self.path.suffix.lower()
        transposed = False
        with ExitStack() as stack:
            try:
                with self.path.open("rb") as file:
                    hdf5 = is_hdf5(file.read(516))
                arrays: dict[str, Any]
                if suffix == ".npy":
                    arrays = {self.path.stem: np.lib.format.open_memmap(self.path, "r")}
                elif hdf5 or suffix in (".h5", ".hdf5"):
                    import h5py

                    arrays = hdf5_arrays(stack.enter_context(h5py.File(self.path)))
                    transposed = suffix == ".mat"
                else:
                    arrays = _in_memory(stamp(self.path))
                yield self._choose_array(arrays), transposed
            except Exception as error:  # each library has its own kinds
                cause = str(error).removeprefix(f"{self.path.absolute()}: ")
                raise ValueError(f"{self.path}: not readable as channel matrices: {cause}") from None

    def _choose_array(self, arrays: dict[str, Any]) -> Any:
        """The array that the user named, or else the only one that can be the channel matrices."""
        arrays = {name: array for name, array in arrays.items() if is_numeric(array.dtype)}
        matrices = [name for name, array in arrays.items() if _is_matrix(array.shape)]
        candidates = matrices or list(arrays)
        name = (self._name or "").strip("/")
        if not name and len(candidates) == 1:
            return arrays[candidates[0]]
        if not name or name not in arrays:
            listed = ", ".join(list(arrays)[:20]) or "none"
            raise ValueError(f"name the array as {self.path.name}#NAME, one of: {listed}")
        return arrays[name]


def _is_matrix(shape: tuple[int, ...]) -> bool:
    """Whether at least two axes are longer than 1. MATLAB gives even numbers and vectors two axes."""
    long_axes = [size for size in shape if size > 1]
    return len(long_axes) > 1


@lru_cache(maxsize=2)
def _in_memory(stamped: Stamp) -> dict[str, NDArray[Any]]:
    return read_arrays(stamped[0])
