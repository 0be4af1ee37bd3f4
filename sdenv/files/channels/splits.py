"""Dividing a data set into training and test parts. It depends on no seed, so the two can never overlap."""

from collections.abc import Mapping

import numpy as np

from sdenv.aliases import IntArray


def scattered(count: int, split: str, test_fraction: float) -> IntArray:
    """For things that are independent, such as users and episodes."""
    order = np.argsort(np.arange(1, count + 1) * 0.6180339887498949 % 1)
    held_out = round(count * test_fraction)
    return np.sort({"all": order, "test": order[:held_out], "train": order[held_out:]}[split])


def slot_range(sizes: Mapping[str, int], split: str, test_fraction: float) -> range:
    """A recording's slots. One long take is cut in two, with the test part last, since neighbours are alike."""
    count = sizes["slot"]
    if sizes["episode"] > 1 or count == 1:
        return range(count)
    cut = count - round(count * test_fraction)
    return {"all": range(count), "train": range(cut), "test": range(cut, count)}[split]
