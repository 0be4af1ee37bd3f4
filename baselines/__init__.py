"""Analytic policies with Stable-Baselines3's ``predict``. `make` builds one from its name."""

from sdenv.baselines.precoders import INSP, MRT, RINSP, RZF, SP, WMMSE, ZF, Narrowband, WMMSEGreedy
from sdenv.baselines.registry import make, names
from sdenv.baselines.robust import WMMSEPredict, WMMSERobust
from sdenv.baselines.schedulers import EDF, MLWDF, OFDMA, SUS, MaxWeight, ProportionalFair, RoundRobin
from sdenv.baselines.selectors import Exhaustive, Fixed, Greedy, Random
from sdenv.baselines.tuning import tune

__all__ = [
    "EDF",
    "INSP",
    "MLWDF",
    "MRT",
    "OFDMA",
    "RINSP",
    "RZF",
    "SP",
    "SUS",
    "WMMSE",
    "ZF",
    "Exhaustive",
    "Fixed",
    "Greedy",
    "MaxWeight",
    "Narrowband",
    "ProportionalFair",
    "Random",
    "RoundRobin",
    "WMMSEGreedy",
    "WMMSEPredict",
    "WMMSERobust",
    "make",
    "names",
    "tune",
]
