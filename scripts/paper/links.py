"""The paper's multi-user experiments: estimation error and spectral efficiency against SNR."""

from typing import Any, NamedTuple

import numpy as np

from sdenv import Array, Scenario, baselines, evaluate
from sdenv.aliases import FloatArray
from sdenv.envs.vector import make_vector
from sdenv.files import DATA
from sdenv.intervals import half_width
from sdenv.phy.arithmetic import power
from sdenv.scripts.paper.result import DRAWS, Result, line_chart
from sdenv.simulator import Downlink

SNR_DB = np.arange(0, 41, 5)
_AT_30_DB = 6  # indices into SNR_DB
_AT_10_TO_40_DB = slice(2, None, 2)


def estimation_error_db(coupling: Any, csi: str, covariance: str, snr_db: float) -> float:
    """The paper's normalised channel estimation error for 5 users on 8 elements at 0.2 wavelength, over 2,000 draws."""
    scenario = Scenario.of(
        "paper",
        elements=8,
        spacing=0.2,
        coupling=coupling,
        csi=csi,
        covariance=covariance,
        channel="uniform",
        paths=4,
        path_scaling="1/p",
        users=5,
        snr_db=snr_db,
    )
    draws = 2 * DRAWS
    downlink = Downlink(scenario, draws)
    episode = downlink.start(range(draws))
    # The simulator's channels are in the array's modes, but the paper measures the error at the elements
    to_elements = downlink.modes.to_elements.mT
    channel = episode.process.channel @ to_elements
    estimate = episode.csi.channel @ to_elements
    normalised_error = power(estimate - channel).sum(axis=-1) / power(channel).sum(axis=-1)
    return float(10 * np.log10(normalised_error.mean()))


def estimation_error() -> Result:
    """The error of the coupling-aware estimator (FCA) and of a coupling-blind one, on a full-wave dipole array."""
    array = Array(8, 0.2, element="dipole", coupling=DATA / "dipoles_m8_d020_patterns.csv")
    coupling = array.coupling_matrix()
    covariances = {"known angles": "known", "angle-averaged": "averaged"}
    estimators = {"FCA": "fca", "Coupling-blind": "blind"}
    series = {}
    for knowledge, covariance in covariances.items():
        for estimator, csi in estimators.items():
            errors = [estimation_error_db(coupling, csi, covariance, snr) for snr in SNR_DB.tolist()]
            series[f"{estimator}, {knowledge}"] = errors
    figure = line_chart(SNR_DB, series, "SNR (dB)", "Estimation error (dB)")
    claims = {f"error at 40 dB: {name}": f"{errors[-1]:.1f} dB" for name, errors in series.items()}
    return Result(figure, {"snr_db": SNR_DB} | series, claims)


def se_lossless() -> Result:
    """The paper's precoders on a lossless array."""
    lossless = Scenario.of("paper")
    curves = {name.upper(): _se_curve(name, lossless) for name in ("insp", "sp", "zf", "mrt")}
    claims = _ratios("INSP / ZF", curves["INSP"], curves["ZF"])
    claims["SP / INSP at 0 dB"] = f"{curves['SP'].se[0] / curves['INSP'].se[0]:.2f}"
    return _se_result(curves, claims)


def se_lossy() -> Result:
    """The paper's precoders on an array with ohmic loss, which RINSP allows for and INSP does not."""
    lossy = Scenario.of("paper-lossy")
    curves = {name.upper(): _se_curve(name, lossy) for name in ("rinsp", "insp", "zf", "mrt")}
    claims = _ratios("RINSP / ZF", curves["RINSP"], curves["ZF"])
    claims["RINSP / MRT at 0 dB"] = f"{curves['RINSP'].se[0] / curves['MRT'].se[0]:.2f}"
    claims["INSP at 30 dB"] = f"{curves['INSP'].se[_AT_30_DB]:.4f} bit/s/Hz"
    return _se_result(curves, claims)


def se_aperture() -> Result:
    """18 elements a quarter wavelength apart, against as many that are half a wavelength apart."""
    dense = Scenario.of("paper", elements=18)
    sparse = Scenario.of("paper", elements=18, spacing=0.5)
    insp = _se_curve("insp", dense)
    zf = _se_curve("zf", sparse)
    rinsp = _se_curve("rinsp", Scenario.of(dense, loss="copper"))
    wmmse = _se_curve("wmmse-greedy", sparse)
    insp_any_angle = _se_curve("insp", Scenario.of(dense, channel="uniform"))
    zf_any_angle = _se_curve("zf", Scenario.of(sparse, channel="uniform"))
    curves = {
        "INSP, d = 0.25λ": insp,
        "ZF, d = 0.5λ": zf,
        "RINSP, d = 0.25λ, copper": rinsp,
        "WMMSE-greedy, d = 0.5λ": wmmse,
    }
    claims = {
        **_ratios("INSP at 0.25λ / ZF at 0.5λ", insp, zf),
        **_ratios("the same, users at any angle", insp_any_angle, zf_any_angle),
        **_ratios("the same, with copper loss", rinsp, zf),
        **_ratios("INSP at 0.25λ / WMMSE-greedy at 0.5λ", insp, wmmse),
    }
    return _se_result(curves, claims)


def se_wideband() -> Result:
    """INSP designed for each subcarrier, against one narrowband design for the whole band."""
    scenario = Scenario.of("paper-wideband")
    wideband = _se_curve("insp", scenario, task="beamforming")
    narrowband = _se_curve("narrowband", scenario, task="beamforming")
    curves = {"Wideband": wideband, "Narrowband": narrowband}
    return _se_result(curves, _ratios("wideband / narrowband", wideband, narrowband))


class _Curve(NamedTuple):
    """Spectral efficiency at each of `SNR_DB`, and half its 95 % interval, both in bit/s/Hz."""

    se: FloatArray
    half_interval: FloatArray


def _se_curve(baseline: str, scenario: Scenario, task: str = "precoding") -> _Curve:
    means = []
    half_intervals = []
    for snr_db in SNR_DB:
        env = make_vector(task, 1, scenario, snr_db=snr_db, slots=1)
        policy = baselines.make(baseline, env)
        (row,) = evaluate([policy], episodes=DRAWS, bound=False).results
        means.append(row["se"])
        half_intervals.append(half_width(row["se_ci"]))
    return _Curve(np.array(means), np.array(half_intervals))


def _se_result(curves: dict[str, _Curve], claims: dict[str, str]) -> Result:
    series = {title: curve.se for title, curve in curves.items()}
    figure = line_chart(SNR_DB, series, "SNR (dB)", "Spectral efficiency (bit/s/Hz)")
    data: dict[str, Any] = {"snr_db": SNR_DB}
    for title, curve in curves.items():
        data[title] = curve.se
        data[f"{title} half-interval"] = curve.half_interval
    return Result(figure, data, claims)


def _ratios(title: str, numerator: _Curve, denominator: _Curve) -> dict[str, str]:
    """A claim that gives the ratio of two curves at four SNRs."""
    ratios = numerator.se[_AT_10_TO_40_DB] / denominator.se[_AT_10_TO_40_DB]
    return {f"{title} at 10, 20, 30, 40 dB": ", ".join(f"{ratio:.1f}" for ratio in ratios)}
