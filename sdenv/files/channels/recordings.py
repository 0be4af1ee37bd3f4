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
from sdenv.files.matlab import as_numbers, hdf5_arrays, is_hdf5

AXES = ("episode", "slot", "subcarrier", "user", "port")
SUFFIXES = (".npy", ".mat", ".h5", ".hdf5")  # and .npz, which may also hold paths


def split_name(source: str) -> tuple[Path, str | None]:
    """The file and the array in ``FILE#NAME``."""
    file, mark, name = source.rpartition("#")
    return (Path(file), name) if mark and Path(file).suffix.lower() in (*SUFFIXES, ".npz") else (Path(source), None)


def parse_axes(text: str) -> list[str]:
    axes = [word.removesuffix("s") for word in text.lower().replace(",", " ").split()]
    for axis in axes:
        if axis not in AXES:
            raise limits.unknown("axis in channel_axes", axis, AXES)
    if len(set(axes)) < len(axes) or not {"user", "port"} <= set(axes):
        raise ValueError(f"channel_axes must name user and port, and no axis twice, not {text!r}")
    return axes


class Recording:
    """``sizes`` has the length of each of `AXES`; 1 for those that the file lacks. No file is held open."""

    def __init__(self, source: str, axes: str | None) -> None:
        self.path, self._name = split_name(source)
        if self.path.suffix.lower() not in (*SUFFIXES, ".npz"):
            raise ValueError(f"{self.path}: channel_axes is for matrices in .npy, .npz, .mat or .h5 files")
        with self._opened() as (array, transposed):
            shape = array.shape[::-1] if transposed else array.shape
        if axes is None:
            raise ValueError(f"{self.path}: set channel_axes to name the axes of its {shape}, such as 'slot,user,port'")
        named = parse_axes(axes)
        dropped = len(named) - len(shape) if self.path.suffix.lower() == ".mat" else 0  # MATLAB drops trailing ones
        if len(named) != len(shape) + max(dropped, 0) or 0 in shape:
            raise ValueError(f"{self.path}: has the shape {shape}, but channel_axes names {len(named)} axes")
        self._axes = named[: len(shape)][:: -1 if transposed else 1]  # as stored
        self.sizes: dict[str, int] = dict.fromkeys(AXES, 1) | dict(zip(named, shape, strict=False))
        if self.sizes["port"] > limits.ELEMENTS:
            raise ValueError(f"{self.path}: {self.sizes['port']} ports is over the limit; are channel_axes in order?")

    def read(
        self, episodes: IntArray, slots: IntArray, subcarriers: IntArray, users: Sequence[IntArray]
    ) -> ComplexArray:
        """(lanes, K, U, M), for each lane's episode, slot and ``users``."""
        with self._opened() as (array, _):
            lanes = [self._one(array, *lane, subcarriers) for lane in zip(episodes, slots, users, strict=True)]
        matrices = np.array(lanes, complex)
        if len(bad := np.argwhere(~(np.abs(matrices) <= limits.GAIN))):
            lane, _, user, _ = bad[0]
            raise ValueError(
                f"{self.path}: user {users[lane][user]} is not finite, or beyond {limits.GAIN:g}, in episode "
                f"{episodes[lane]}, slot {slots[lane]}"
            )
        return matrices

    def _one(self, array: Any, episode: int, slot: int, users: IntArray, subcarriers: IntArray) -> NDArray[Any]:
        lists = {"subcarrier": subcarriers, "user": users}
        left = self._axes
        # HDF5 takes one ascending list at a time, so the one that leaves out more goes to the file
        first = min(
            (name for name in lists if name in left), key=lambda name: len(lists[name]) / self.sizes[name], default=""
        )
        ascending, back = np.unique(lists.get(first, users), return_inverse=True)
        places = {"episode": slice(episode, episode + 1), "slot": slice(slot, slot + 1), first: ascending}
        block = as_numbers(np.asarray(array[tuple(places.get(name, slice(None)) for name in left)]))
        missing = [name for name in AXES if name not in left]
        block = block.reshape(*block.shape, *[1] * len(missing)).transpose(
            [(left + missing).index(name) for name in AXES]
        )
        lists[first] = back
        return block[0, 0][np.ix_(lists["subcarrier"], lists["user"])]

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
                    lazy = is_hdf5(file.read(516))
                arrays: dict[str, Any]
                if suffix == ".npy":
                    arrays = {self.path.stem: np.lib.format.open_memmap(self.path, "r")}
                elif lazy or suffix in (".h5", ".hdf5"):
                    import h5py

                    arrays = hdf5_arrays(stack.enter_context(h5py.File(self.path)))
                    transposed = suffix == ".mat"
                else:
                    arrays = _in_memory(stamp(self.path))
                yield self._pick(arrays), transposed
            except Exception as error:  # each library has its own kinds
                cause = str(error).removeprefix(f"{self.path.absolute()}: ")
                raise ValueError(f"{self.path}: not readable as channel matrices: {cause}") from None

    def _pick(self, arrays: dict[str, Any]) -> Any:
        arrays = {
            name: array
            for name, array in arrays.items()
            if array.dtype.kind in "iufc" or array.dtype.names == ("real", "imag")
        }
        matrices = [name for name, array in arrays.items() if sum(size > 1 for size in array.shape) > 1] or list(arrays)
        name = (self._name or "").strip("/") or (matrices[0] if len(matrices) == 1 else None)
        if name not in arrays:
            raise ValueError(
                f"name the array as {self.path.name}#NAME, one of: {', '.join(list(arrays)[:20]) or 'none'}"
            )
        return arrays[name]


@lru_cache(maxsize=2)
def _in_memory(stamped: Stamp) -> dict[str, NDArray[Any]]:
    return read_arrays(stamped[0])
