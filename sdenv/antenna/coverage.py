"""Where an antenna radiates most, and whether the users are there."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sdenv.aliases import ComplexArray, FloatArray
from sdenv.antenna.interface import Antenna, horizon_response, known_response
from sdenv.config.array import ArraySettings
from sdenv.directions import unit_vectors
from sdenv.files.doubts import doubt
from sdenv.phy.arithmetic import power

_POINTS_AWAY_DB = 5.0  # below the peak, for the best placed of all users
_ROUGH_STEP_DEG = 10.0
_SAME_GAIN = 1e-6  # of equal peaks, the one at the least azimuth and nearest the horizon counts


class Peaks(NamedTuple):
    """The largest of each of N gains, and its direction. All are (N,)."""

    gain: FloatArray
    zenith_deg: FloatArray
    azimuth_deg: FloatArray


def peaks(antenna: Antenna, gains: Callable[[ComplexArray], FloatArray], step_deg: float = 1.0) -> Peaks:
    """Search the directions that an antenna covers. ``gains`` maps their responses (2, K, D, M) to (D, N)."""
    azimuths = np.arange(0, 360, step_deg)
    zeniths = np.array(sorted(np.arange(0, 180 + step_deg / 2, step_deg), key=lambda zenith: abs(zenith - 90)))
    rings = [gains(known_response(antenna, azimuths, np.full(len(azimuths), zenith))) for zenith in zeniths]
    found = np.stack(rings, 1).reshape(len(azimuths) * len(zeniths), -1)
    largest = found.max(0)
    column, row = np.divmod((found >= largest * (1 - _SAME_GAIN)).argmax(0), len(zeniths))
    return Peaks(largest, zeniths[row], azimuths[column])


def warn_if_deaf(antenna: Antenna) -> None:
    """For a channel that has only the θ polarisation, along the horizon."""
    theta, phi = map(np.linalg.norm, horizon_response(antenna, antenna.horizon_deg()))
    if theta < 0.1 * phi:
        warnings.warn(
            "this array sends next to nothing in θ along the horizon, which is all that this channel carries; "
            "use a CDL channel, or paths with gain_phi",
            stacklevel=3,
        )


def check_pointing(
    antenna: Antenna, settings: ArraySettings, azimuth_deg: FloatArray, zenith_deg: FloatArray, powers: FloatArray
) -> None:
    """Report ports that send far less to every user than they do elsewhere. The users' paths are (users, paths).

    Patterns that face another way than ``facing`` says by default are in doubt. A turn that the user chose is not.
    """
    to_ports = antenna.modes.to_elements.mT @ antenna.coupling

    def port_sum(response: ComplexArray) -> FloatArray:
        return power(response @ to_ports).sum((0, 1, 3))[:, None]

    if not antenna.covers(azimuth_deg, zenith_deg).all():
        return  # the first episode names a direction that is missing
    peak = peaks(antenna, port_sum, _ROUGH_STEP_DEG)
    by_path = port_sum(known_response(antenna, azimuth_deg.ravel(), zenith_deg.ravel())).reshape(powers.shape)
    by_user = np.sum(by_path * powers, -1) / np.maximum(powers.sum(-1), 1e-300)
    shortfall_db = 10 * np.log10(peak.gain[0] / max(by_user.max(), 1e-10 * peak.gain[0]))
    if shortfall_db <= _POINTS_AWAY_DB:
        return
    (direction,) = unit_vectors(peak.zenith_deg, peak.azimuth_deg)
    axis = np.abs(direction).argmax()
    nearest = "-+"[int(direction[axis] > 0)] + "xyz"[axis]
    words = (
        f"this array faces {nearest} (zenith {peak.zenith_deg[0]:g}°, azimuth {peak.azimuth_deg[0]:g}°), and sends "
        f"at least {shortfall_db:.0f} dB less towards every user. Set facing to the axis along which the panel "
        "points in its file, to stand it upright; downtilt_deg and orientation_deg turn it further"
    )
    if settings.patterns and settings.facing == "+x" and nearest != "+x":
        doubt(f"{settings.patterns}: {words}", settings.trust_files)
    else:
        warnings.warn(words, stacklevel=3)
