"""Compiled twins of the functions in `tasks.scheduling.knots`."""

from typing import Any

import numpy as np

from sdenv.aliases import BoolArray, FloatArray
from sdenv.kernels.runtime.compiling import kernel


def knot_nearness(need: FloatArray, waiting: BoolArray, knots: int) -> FloatArray:
    nearness = np.zeros((*need.shape, knots))
    _knot_nearness(need, waiting, nearness)
    return nearness


def knot_means(per_user: FloatArray, nearness: FloatArray) -> FloatArray:
    lanes, _, knots = nearness.shape
    means = np.zeros((lanes, len(per_user) * knots))
    _knot_means(per_user, nearness, means)
    return means


@kernel
def _knot_nearness(need: Any, waiting: Any, nearness: Any) -> None:
    lanes, users, knots = nearness.shape
    for n in range(lanes):
        count = 0
        for u in range(users):
            count += waiting[n, u]
        for u in range(users):
            if not waiting[n, u]:
                continue
            rank = 0
            for other in range(users):
                wins_tie = (need[n, other] == need[n, u]) & (other < u)
                rank += waiting[n, other] & ((need[n, other] > need[n, u]) | wins_tie)
            place = rank * (knots - 1) / max(count - 1, 1)
            for knot in range(knots):
                nearness[n, u, knot] = max(1 - abs(place - knot), 0.0)


@kernel
def _knot_means(per_user: Any, nearness: Any, means: Any) -> None:
    lanes, users, knots = nearness.shape
    for n in range(lanes):
        for knot in range(knots):
            total = 0.0
            for u in range(users):
                total += nearness[n, u, knot]
            for u in range(users):
                if nearness[n, u, knot] > 0:
                    for feature in range(len(per_user)):
                        means[n, feature * knots + knot] += per_user[feature, n, u] * (nearness[n, u, knot] / total)
