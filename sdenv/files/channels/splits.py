"""Dividing a data set into training and test parts. It depends on no seed, so the two can never overlap."""

from collections.abc import Mapping

import numpy as np

from sdenv.aliases import IntArray

_GOLDEN_FRACTION = 0.6180339887498949  # its multiples, modulo 1, spread evenly however many are taken


def scattered(count: int, split: str, test_fraction: float) -> IntArray:
    """The ascending indices of one ``split`` of ``count`` independent things, such as users or episodes.

    The test part is spread evenly among them.
    """
    keys = np.arange(1, count + 1) * _GOLDEN_FRACTION % 1
    order = np.argsort(keys)
    held_out = round(count * test_fraction)
    parts = {"all": order, "test": order[:held_out], "train": order[held_out:]}
    return np.sort(parts[split])


def slot_range(sizes: Mapping[str, int], split: str, test_fraction: float) -> range:
    """The slots that belong to one ``split`` of a recording whose axes have these ``sizes``.

    A single episode is cut in two, with the test part last, since neighbouring slots are alike.
    """
    count = sizes["slot"]
    if sizes["episode"] > 1 or count == 1:
        return range(count)
    cut = count - round(count * test_fraction)
    parts = {"all": range(count), "train": range(cut), "test": range(cut, count)}
    return parts[split]
