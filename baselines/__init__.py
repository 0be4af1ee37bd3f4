"""Analytic policies with Stable-Baselines3's ``predict``. `make` builds one from its name."""

from sdenv.baselines.calibration import SPSA, Fit, Uncalibrated
from sdenv.baselines.link import AgeAware, Textbook
from sdenv.baselines.oracle import Oracle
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
    "SPSA",
    "SUS",
    "WMMSE",
    "ZF",
    "AgeAware",
    "Exhaustive",
    "Fit",
    "Fixed",
    "Greedy",
    "MaxWeight",
    "Narrowband",
    "Oracle",
    "ProportionalFair",
    "Random",
    "RoundRobin",
    "Textbook",
    "Uncalibrated",
    "WMMSEGreedy",
    "WMMSEPredict",
    "WMMSERobust",
    "make",
    "names",
    "tune",
]
