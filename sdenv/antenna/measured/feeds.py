"""How the ports were driven and terminated while their patterns were taken.

sdenv wants each pattern for a wave that is incident on one port, with 50 Ω on all. With S, any other feed is a known
set of such waves, so it can be undone. Files do not say which feed was used, but only the right one balances the power.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.antenna.measured import balance
from sdenv.antenna.networks.waves import port_currents, port_voltages, unit_waves, waves_from_sources
from sdenv.files.patterns.far_fields import Patterns
from sdenv.files.touchstone import PORT_OHM

_ONE_VOLT = 0.5**0.5  # the rms value of a solver's usual source
_CLEARLY_BETTER = 0.7  # a less usual feed must leave at most this share of the misfit
_VOLTS_AGREE = 0.005  # see `_voltage_misfit`
_GOOD_BALANCE = 0.02  # see `balance.misfit`
_TRIED_OHM = np.geomspace(10, 400, 150)


class Feed(NamedTuple):
    """A way to drive each of M ports in turn with a source of 1 V."""

    words: str
    waves: ComplexArray  # (M, M) whose column n holds the 50 Ω incident waves, in √W, while port n is driven
    incident_w: FloatArray  # (M,) as the solver counts it for realised gain
    input_w: FloatArray  # (M,) as it counts it for gain

    def to_weights(self, patterns: Patterns) -> ComplexArray:
        """The matrix (M, M) from incident waves to the weights of ``patterns`` that make their field."""
        voltage: FloatArray = np.ones(len(self.waves))
        if patterns.unit == "gain":
            voltage = self.incident_w**-0.5
        elif patterns.unit == "ieee":
            voltage = self.input_w**-0.5
        elif patterns.input_w is not None:
            voltage = np.sqrt(patterns.input_w / self.input_w)
        return np.linalg.inv(self.waves * voltage)


def possible_feeds(patterns: Patterns, scattering: ComplexArray, port_ohm: ComplexArray) -> dict[str, Feed]:
    """The feeds that may lie behind ``patterns``, by their words and from the most usual one.

    ``scattering`` (M, M) is at 50 Ω, and ``port_ohm`` (M,) are the impedances that its file states.
    """
    impedances = {"the Touchstone file's": port_ohm} if np.any(port_ohm != PORT_OHM) else {}
    impedances[f"{PORT_OHM:g} Ω"] = np.full(len(scattering), PORT_OHM + 0j)
    with np.errstate(all="ignore"):
        feeds = [feed for name, ohm in impedances.items() for feed in _feeds(patterns, scattering, ohm, name)]
    return {feed.words: feed for feed in feeds if _is_usable(feed)}


def _feeds(patterns: Patterns, scattering: ComplexArray, ohm: ComplexArray, name: str) -> Iterator[Feed]:
    def feed(words: str, waves: ComplexArray, source_voltage: ComplexArray | float) -> Feed:
        current = np.diag(port_currents(scattering) @ waves)
        incident = np.abs(source_voltage + ohm * current) ** 2 / (4 * ohm.real)
        return Feed(words, waves, incident, np.real(source_voltage * current.conj()))

    terminated = _ONE_VOLT * waves_from_sources(scattering, ohm)
    port_voltage = np.diag(port_voltages(scattering) @ terminated)
    wave = feed(f"a wave into each port, with {name} impedance on all", terminated, port_voltage)
    if patterns.unit == "ieee":
        accepted = np.diag(terminated.conj().T @ balance.accepted_by(scattering) @ terminated).real
        yield wave._replace(words=f"{wave.words}; gain is over what all ports together accept", input_w=accepted)
        yield wave._replace(words=f"{wave.words}; gain is over what the driven port accepts")
        return
    if not patterns.voltage_sources:
        yield wave
        return
    across_words = f"a voltage across each port, with {name} impedance on the others"
    across = feed(across_words, terminated * _ONE_VOLT / port_voltage, _ONE_VOLT)
    yield from (across, wave) if patterns.unit == "volts" else (wave, across)
    yield feed(f"a voltage in series with each port, with {name} impedance on all", terminated, _ONE_VOLT)
    if np.linalg.cond(port_voltages(scattering)) < 1e9:
        shorted = _ONE_VOLT * waves_from_sources(scattering, 0 * ohm)
        yield feed("a voltage across each port, with the others shorted", shorted, _ONE_VOLT)


def _is_usable(feed: Feed) -> bool:
    powers = np.r_[feed.incident_w, feed.input_w]
    return bool(np.isfinite(feed.waves).all() and np.all(powers > 0))


def choose(
    feeds: dict[str, Feed], patterns: Patterns, scattering: ComplexArray, overlap: ComplexArray | None
) -> tuple[str, bool]:
    """The words of the feed that fits best, and whether that is certain.

    ``overlap`` (M, M) is that of the ``patterns``, if they cover the whole sphere.
    """
    if overlap is None:
        misfits = {words: _voltage_misfit(feed, patterns) for words, feed in feeds.items()}
    else:
        misfits = {
            words: _power_misfit(feed.to_weights(patterns), overlap, scattering) for words, feed in feeds.items()
        }
    best, *others = feeds
    for words in others:
        if misfits[words] < _CLEARLY_BETTER * misfits[best]:
            best = words
    return best, overlap is not None or not others or misfits[best] < _VOLTS_AGREE


def better_impedance(radiated: ComplexArray, scattering: ComplexArray) -> float | None:
    """The ports' impedance in Ω, if the form of ``radiated`` power fits S much better with another one than 50 Ω."""
    as_it_is = balance.misfit(radiated, scattering)
    if as_it_is < _GOOD_BALANCE or len(scattering) == 1:
        return None

    def misfit_at(ohm: float) -> float:
        to_weights = np.linalg.inv(unit_waves(scattering, np.full(len(scattering), ohm + 0j)))
        return _power_misfit(to_weights, radiated, scattering)

    rough = min(_TRIED_OHM[::10], key=misfit_at)
    best = min(_TRIED_OHM[np.abs(np.log(_TRIED_OHM / rough)) < 0.25], key=misfit_at)
    return float(best) if misfit_at(best) < as_it_is / 5 else None


def _power_misfit(to_weights: ComplexArray, overlap: ComplexArray, scattering: ComplexArray) -> float:
    return balance.misfit(to_weights.conj().T @ overlap @ to_weights, scattering)


def _voltage_misfit(feed: Feed, patterns: Patterns) -> float:
    """How unequal the sources' voltages would have been, in nepers, and a little for being other than 1 V."""
    if patterns.incident_w is not None:
        log_volts = np.log(patterns.incident_w / feed.incident_w) / 2
    elif patterns.input_w is not None:
        log_volts = np.log(patterns.input_w / feed.input_w) / 2
    else:
        return np.inf
    return float(log_volts.std() + 0.1 * min(abs(log_volts.mean()), 0.1))
