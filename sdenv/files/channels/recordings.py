"""Channel matrices in .npy, .npz, .mat and .h5 files. Large ones are read a slot at a time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdenv import limits
from sdenv.aliases import ComplexArray, IntArray
from sdenv.files.archives import read_archive
from sdenv.files.caching import Stamp, stamp
from sdenv.files.channels.gaps import AXES, Gaps, evenly, find_gaps, zero_missing
from sdenv.files.channels.selection import Stack, is_complex, select
from sdenv.files.doubts import doubt
from sdenv.files.hdf5 import as_numbers, hdf5_arrays, is_hdf5, to_complex

SUFFIXES = (".npy", ".mat", ".h5", ".hdf5")  # and .npz, which may also hold paths
_COMPLEX = "complex"  # an axis that holds the real and the imaginary part
_UNNAMED = "unnamed "  # begins the placeholder of an axis of length 1
_HELD_BYTES = 64 * 2**20  # a larger array stays on disk, if its format allows
_SAMPLED = {"episode": 4, "slot": 8}  # the most in which the gaps of one on disk are sought
_SAMPLED_USERS = (3, 64)  # likewise, from the least to the most


def split_name(source: str) -> tuple[Path, str | None]:
    """The file and the array's name in ``FILE#NAME``. The name is None if ``source`` is only a file."""
    file, mark, name = source.rpartition("#")
    if mark and Path(file).suffix.lower() in (*SUFFIXES, ".npz"):
        return Path(file), name
    return Path(source), None


def parse_axes(text: str) -> list[str]:
    """The axes that a text such as ``"slots, users, ports"`` names, as members of `AXES` or ``complex``."""
    words = text.lower().replace(",", " ").split()
    axes = [word.removesuffix("s") for word in words]
    for axis in axes:
        if axis not in (*AXES, _COMPLEX):
            raise limits.unknown("axis in channel_axes", axis, (*AXES, _COMPLEX))
    if len(set(axes)) < len(axes) or not {"user", "port"} <= set(axes):
        raise ValueError(f"channel_axes must name user and port, and no axis twice, not {text!r}")
    return axes


class _OnDisk(NamedTuple):
    """Where the matrices lie in a file that is opened anew for each read."""

    path: Path
    keys: list[str]  # of the HDF5 data sets: the channel, or its two parts. An .npy file has none
    axes: list[str]  # as they are stored

    def read(self, episodes: IntArray, slots: IntArray, subcarriers: IntArray, users: IntArray) -> ComplexArray:
        """As `Recording.read`."""
        with _named_errors(self.path), ExitStack() as stack:
            if self.keys:
                import h5py

                file = stack.enter_context(h5py.File(self.path))
                parts = [file[key] for key in self.keys]
            else:
                parts = [np.lib.format.open_memmap(self.path, "r")]
            lanes = [self._read_lane(parts, *lane, subcarriers) for lane in zip(episodes, slots, users, strict=True)]
        matrices = np.array(lanes, complex)
        zero_missing(matrices[None])
        return matrices

    def _read_lane(self, parts: list[Any], episode: int, slot: int, users: IntArray, subcarriers: IntArray) -> Any:
        """One lane's channel matrices (K, U, M), reading little else from the file."""
        wanted = {"subcarrier": subcarriers, "user": users}
        # HDF5 takes only one list of indices, which must ascend. So the list that leaves out more is applied as the
        # file is read, and the other in memory.
        sizes = dict(zip(self.axes, parts[0].shape, strict=True))
        share = {name: len(indices) / sizes[name] for name, indices in wanted.items() if name in sizes}
        selection: dict[str, Any] = {"episode": slice(episode, episode + 1), "slot": slice(slot, slot + 1)}
        if share:
            sparsest = min(share, key=lambda name: share[name])
            ascending, places = np.unique(wanted[sparsest], return_inverse=True)
            selection[sparsest] = ascending
            wanted[sparsest] = places
        index = tuple(selection.get(name, slice(None)) for name in self.axes)
        matrices = _on_all_axes([np.asarray(part[index]) for part in parts], self.axes)[0, 0]
        return matrices[np.ix_(wanted["subcarrier"], wanted["user"])]


class _Contents(NamedTuple):
    matrices: ComplexArray | _OnDisk  # in memory they have all of `AXES`
    sizes: dict[str, int]
    gaps: Gaps
    all_valid: bool  # whether every entry is known to be finite and within the limit


class Recording:
    """An array of channel matrices in a file.

    Attributes:
        sizes: The length of each of `AXES`, with 1 for those that the file lacks.
        live: For each of them, which indices hold any channel.
        doubts: Why it may be misread, in words.
        remarks: What else a user should be warned of.
    """

    def __init__(self, source: str, axes: str | None, trusted: bool = False) -> None:
        self.path, self._name = split_name(source)
        self._axes = axes
        self._trusted = trusted
        if self.path.suffix.lower() not in (*SUFFIXES, ".npz"):
            raise ValueError(f"{self.path}: channel_axes is for matrices in .npy, .npz, .mat or .h5 files")
        contents = self._contents()
        self.sizes = contents.sizes
        self.live, self.doubts, self.remarks = contents.gaps
        self._told_of_lost_slots = False

    def read(self, episodes: IntArray, slots: IntArray, subcarriers: IntArray, users: IntArray) -> ComplexArray:
        """Channel matrices (lanes, K, U, M) on the ``subcarriers``, for each lane's episode, slot and ``users``."""
        stored, sizes, _, all_valid = self._contents()
        if sizes != self.sizes:
            raise ValueError(f"{self.path}: its shape has changed since it was opened")
        if isinstance(stored, _OnDisk):
            matrices = stored.read(episodes, slots, subcarriers, users)
            self._doubt_lost_slots(matrices, episodes, slots)
        else:
            first_rows = (episodes * sizes["slot"] + slots)[:, None] * sizes["subcarrier"] + subcarriers
            rows = first_rows[..., None] * sizes["user"] + users[:, None]
            matrices = stored.reshape(-1, sizes["port"]).take(rows, axis=0).astype(complex, copy=False)
        if not all_valid and len(bad := np.argwhere(~_is_valid(matrices))):
            lane, _, user, _ = bad[0]
            raise ValueError(
                f"{self.path}: user {users[lane][user]} is not finite, or beyond {limits.GAIN:g}, in episode "
                f"{episodes[lane]}, slot {slots[lane]}"
            )
        return matrices

    def _contents(self) -> _Contents:
        """They are cached apart from this object, so that environments share them and are cheap to copy."""
        if not self.path.is_file():
            raise ValueError(f"{self.path}: no such file")
        return _load(stamp(self.path), self._name, self._axes)

    def _doubt_lost_slots(self, matrices: ComplexArray, episodes: IntArray, slots: IntArray) -> None:
        lost = np.flatnonzero(~matrices.any((1, 2, 3)))
        if len(lost) and not self._told_of_lost_slots:
            place = f"slot {slots[lost[0]]} of episode {episodes[lost[0]]}"
            doubt(f"{self.path}: {place} is lost, and would count as no channel; cut it from the file", self._trusted)
            self._told_of_lost_slots = True


def _is_valid(matrices: ComplexArray) -> NDArray[np.bool_]:
    with np.errstate(all="ignore"):
        return np.abs(matrices) <= limits.GAIN  # false for NaN too


@lru_cache(maxsize=2)
def _load(stamped: Stamp, name: str | None, axes: str | None) -> _Contents:
    path, _ = stamped
    with ExitStack() as stack:
        with _named_errors(path):
            arrays, lazy = _open(path, stack)
            parts = select(arrays, name, path.name)
        transposed = lazy and path.suffix.lower() == ".mat"  # MATLAB 7.3 stores each array's axes in reverse
        first = arrays[parts[0].names[0]]
        shape = (*parts[0].shape, *(first.shape[::-1] if transposed else first.shape))
        named = _checked_axes(path, axes, shape)
        sizes = {axis: shape[named.index(axis)] if axis in named else 1 for axis in AXES}
        if sizes["port"] > limits.ELEMENTS:
            raise ValueError(f"{path}: {sizes['port']} ports is over the limit; are channel_axes in order?")
        doubts = _doubts_of_parts(path, first, len(parts) + (_COMPLEX in named))
        size_bytes = len(parts) * math.prod(shape) * first.dtype.itemsize
        if lazy and not parts[0].shape and size_bytes > _HELD_BYTES:
            keys = [arrays[part.names[0]].name for part in parts if not isinstance(first, np.ndarray)]
            return _left_on_disk(_OnDisk(path, keys, named[::-1] if transposed else named), sizes, doubts)
        with _named_errors(path):
            limits.check_unpacked(size_bytes)
            blocks = [_stacked(arrays, part, transposed).reshape(shape) for part in parts]
    in_order = _on_all_axes(blocks, named)
    matrices = np.array(in_order, np.result_type(in_order, np.complex64), order="C")
    zero_missing(matrices)
    live, gap_doubts, remarks = find_gaps(matrices, {}, sizes)
    return _Contents(matrices, sizes, Gaps(live, [*doubts, *gap_doubts], remarks), bool(_is_valid(matrices).all()))


@contextmanager
def _named_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each library has its own kinds
        cause = str(error).removeprefix(f"{path}: ")
        raise ValueError(f"{path}: not readable as channel matrices: {cause}") from None


def _open(path: Path, stack: ExitStack) -> tuple[Mapping[str, Any], bool]:
    """The file's arrays by name, and whether they are still unread."""
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return {path.stem: np.lib.format.open_memmap(path, "r")}, True
    with path.open("rb") as file:
        hdf5 = is_hdf5(file.read(516))
    if hdf5 or suffix in (".h5", ".hdf5"):
        import h5py

        return hdf5_arrays(stack.enter_context(h5py.File(path))), True
    return read_archive(path), False


def _checked_axes(path: Path, axes: str | None, shape: tuple[int, ...]) -> list[str]:
    """The names of the axes of an array of this ``shape``."""
    if axes is None:
        raise ValueError(f"{path}: set channel_axes to name the axes of its {shape}, such as 'slot,user,port'")
    named = _with_unit_axes(path, parse_axes(axes), shape)
    # MATLAB drops trailing axes of length 1
    dropped_by_matlab = path.suffix.lower() == ".mat" and len(named) > len(shape)
    if not (len(named) == len(shape) or dropped_by_matlab) or 0 in shape:
        hint = f"; an axis of real and imaginary parts is named {_COMPLEX}" if 2 in shape else ""
        raise ValueError(f"{path}: has the shape {shape}, but channel_axes names {len(named)} axes{hint}")
    if _COMPLEX in named and shape[named.index(_COMPLEX) :][:1] != (2,):
        raise ValueError(f"{path}: has the shape {shape}, but the axis {_COMPLEX} must have a length of 2")
    return named[: len(shape)]


def _with_unit_axes(path: Path, named: list[str], shape: tuple[int, ...]) -> list[str]:
    """``named``, with a placeholder for each axis of length 1 that it leaves out."""
    unit_places = [place for place, size in enumerate(shape) if size == 1]
    surplus = len(shape) - len(named)
    if not 0 < surplus <= len(unit_places):
        return named

    def leaving_out(places: list[int]) -> list[str]:
        names = iter(named)
        return [f"{_UNNAMED}{place}" if place in places else next(names) for place in range(len(shape))]

    axes = leaving_out(unit_places[:surplus])
    other_axes = leaving_out(unit_places[-surplus:])
    if any(size > 1 and one != other for size, one, other in zip(shape, axes, other_axes, strict=True)):
        raise ValueError(f"{path}: has the shape {shape}; in channel_axes, name only the axes that are longer than 1")
    return axes


def _doubts_of_parts(path: Path, array: Any, real_parts: int) -> tuple[str, ...]:
    """``real_parts`` is 2 if the user has said where the imaginary part of the ``array`` is, and else 1."""
    if real_parts + is_complex(array) > 2:
        raise ValueError(f"{path}: its numbers are complex already, so leave the axis {_COMPLEX} out of channel_axes")
    if real_parts + is_complex(array) == 2:
        return ()
    return (
        "its channel is real, which may be only half of it; join two parts as FILE#REAL+IMAGINARY, or name their "
        f"axis {_COMPLEX}",
    )


def _stacked(arrays: Mapping[str, Any], stack: Stack, transposed: bool) -> NDArray[Any]:
    members = [np.asarray(arrays[name][()]) for name in stack.names]
    members = [member.T if transposed else member for member in members]
    return members[0] if len(members) == 1 else np.stack([as_numbers(member) for member in members])


def _on_all_axes(parts: Sequence[NDArray[Any]], axes: list[str]) -> NDArray[Any]:
    """One array, or a real and an imaginary one, on these ``axes``, as numbers with all of `AXES` in their order."""
    if _COMPLEX in axes:
        parts = list(np.moveaxis(parts[0], axes.index(_COMPLEX), 0))
        axes = [axis for axis in axes if axis != _COMPLEX]
    block = to_complex(*parts) if len(parts) == 2 else as_numbers(parts[0])
    block = block.squeeze(tuple(place for place, axis in enumerate(axes) if axis.startswith(_UNNAMED)))
    axes = [axis for axis in axes if not axis.startswith(_UNNAMED)]
    missing = [axis for axis in AXES if axis not in axes]
    block = block.reshape(block.shape + (1,) * len(missing))
    return block.transpose([(axes + missing).index(axis) for axis in AXES])


def _left_on_disk(stored: _OnDisk, sizes: dict[str, int], doubts: Sequence[str]) -> _Contents:
    """The contents of a large file, whose gaps are sought in an even sample."""
    sample = {axis: evenly(sizes[axis], most) for axis, most in _SAMPLED.items()}
    user_bytes = 16 * sizes["subcarrier"] * sizes["port"] * len(sample["episode"]) * len(sample["slot"])
    sample["user"] = evenly(sizes["user"], int(np.clip(_HELD_BYTES // user_bytes, *_SAMPLED_USERS)))
    slots = sample["slot"]
    users = np.tile(sample["user"], (len(slots), 1))
    subcarriers = np.arange(sizes["subcarrier"])
    matrices = [stored.read(np.full_like(slots, episode), slots, subcarriers, users) for episode in sample["episode"]]
    live, gap_doubts, remarks = find_gaps(np.array(matrices), sample, sizes)
    return _Contents(stored, sizes, Gaps(live, [*doubts, *gap_doubts], remarks), all_valid=False)
