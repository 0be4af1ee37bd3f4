"""Pickles of earlier releases name `Scenario` here."""

from sdenv.config.scenario import Scenario

__all__ = ["Scenario"]
