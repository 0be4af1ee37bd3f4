"""A table of traffic."""

from pathlib import Path
from typing import NamedTuple

from sdenv import limits
from sdenv.aliases import IntArray
from sdenv.files.tables import read_table

LARGEST_PACKET = 10**15  # in bits


class PacketRows(NamedTuple):
    """An entry for each packet. Slots and users count from 0."""

    slot: IntArray
    user: IntArray
    bits: IntArray


def read_traffic(path: Path, users: int) -> PacketRows:
    table = read_table(path, PacketRows._fields)
    slot = table.integers("slot", 0, limits.SLOTS)
    user = table.integers("user", 0, users - 1)
    bits = table.integers("bits", 0, LARGEST_PACKET)
    if bits.sum(dtype=float) > limits.EPISODE_BITS:
        raise ValueError(f"{table.path}: over the limit of 1e17 bits an episode")
    return PacketRows(slot, user, bits)
