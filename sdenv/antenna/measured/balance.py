"""The power balance of an array's two files: what the ports accept is what is radiated, and a little ohmic loss."""

from itertools import combinations

import numpy as np

from sdenv.aliases import ComplexArray
from sdenv.phy.hermitian import gramian, of_eigenvalues

_ROUNDING = 1e-5  # of the incident power; files hold about five digits
_BEYOND_NOISE = 0.03  # more power than this from nowhere is no noise
_LEAST_EFFICIENCY = 0.6
_FACTORS = {
    2: "if they are in volts, double stimulus_w",
    0.5: "if they are in volts, halve stimulus_w",
    30: "if they are in volts, set stimulus_w=0.5",
    60: "if they are in volts, set stimulus_w=1",
}


def noise_in(scattering: ComplexArray) -> float:
    """An antenna is reciprocal, so what S lacks in symmetry shows how much noise it has."""
    return float(np.linalg.norm(scattering - scattering.T, 2) / 2)


def accepted_by(scattering: ComplexArray) -> ComplexArray:
    return np.eye(len(scattering)) - gramian(scattering)


def ohmic_loss(radiated: ComplexArray, scattering: ComplexArray) -> tuple[ComplexArray, str]:
    """The loss as a form in the port drives, and a line on what was found.

    Noise makes some drives seem to cost nothing, and the best gain would seek those out. So no drive may lose less
    than the noise that shows in S's asymmetry, or in the balance itself.
    """
    loss = accepted_by(scattering) - radiated
    least, most = np.linalg.eigvalsh(loss)[[0, -1]]
    floor = max(noise_in(scattering), -least, _ROUNDING)
    found = f"drives lose {least:.2g} to {most:.2g} of the incident power as heat"
    raised = f"; taken as at least {floor:.2g}, the data's noise" if floor > least else ""
    return of_eigenvalues(lambda values: np.maximum(values, floor), loss), found + raised


def creates_power(radiated: ComplexArray, scattering: ComplexArray) -> bool:
    least = np.linalg.eigvalsh(accepted_by(scattering) - radiated)[0]
    return bool(-least > max(_BEYOND_NOISE, 3 * noise_in(scattering)))


def seems_too_lossy(radiated: ComplexArray, scattering: ComplexArray) -> bool:
    return bool(np.trace(radiated).real < _LEAST_EFFICIENCY * np.trace(accepted_by(scattering)).real)


def likely_cause(radiated: ComplexArray, scattering: ComplexArray, both_polarisations: bool) -> str:
    """The first simple mistake that would account for the two forms' difference."""
    accepted = accepted_by(scattering)
    factor = float(np.trace(radiated).real / np.trace(accepted).real)

    def miss(form: ComplexArray) -> float:
        return float(np.linalg.norm(form / factor - accepted) / np.linalg.norm(accepted))

    def explains(form: ComplexArray) -> bool:
        return miss(form) < min(0.05, miss(radiated) / 3)

    if miss(radiated) < 0.05 and abs(np.log(factor)) > 0.03:
        hints = [hint for size, hint in _FACTORS.items() if abs(np.log(factor / size)) < 0.1]
        return f"the patterns' power is {factor:.3g} times the accepted; {hints[0] if hints else 'check their scale'}"
    if np.allclose(np.diag(radiated), 1, atol=0.03):
        return "each pattern radiates all of its port's power; export realised gain, not directivity or gain"
    if explains(radiated.conj()):
        return "they fit once one is conjugated, so check time_convention"
    order = _best_order(radiated / factor, accepted)
    if explains(radiated[np.ix_(order, order)]):
        return f"they fit with the patterns' ports in the order {', '.join(str(port + 1) for port in order)}"
    if factor < 0.9 and not both_polarisations:
        return "the patterns hold one polarisation, and the other seems to carry power too"
    if np.linalg.norm(np.abs(radiated) / factor - np.abs(accepted)) < 0.05 * np.linalg.norm(accepted):
        return "only their phases differ, so they have other reference planes (feed lines), or other phase origins"
    return "they seem to be of different arrays, frequencies or port impedances, or the grid is too coarse"


def _best_order(form: ComplexArray, target: ComplexArray) -> list[int]:
    """Exchange ports for as long as that brings ``form`` nearer to the ``target``."""

    def miss(order: list[int]) -> float:
        return float(np.linalg.norm(form[np.ix_(order, order)] - target))

    best = list(range(len(form)))
    while 1 < len(best) <= 32:
        swaps = [
            [{i: best[j], j: best[i]}.get(n, port) for n, port in enumerate(best)] for i, j in combinations(best, 2)
        ]
        if miss(nearer := min(swaps, key=miss)) >= miss(best) - 1e-9:
            break
        best = nearer
    return best
