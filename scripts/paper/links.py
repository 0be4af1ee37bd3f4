"""The paper's multi-user experiments: estimation error and spectral efficiency against SNR."""

from typing import Any

import numpy as np

from sdenv import Array, Scenario, baselines, evaluate
from sdenv.aliases import FloatArray
from sdenv.envs.vector import make_vector
from sdenv.evaluation.table import half_width
from sdenv.files import DATA
from sdenv.phy.arithmetic import power
from sdenv.scripts.paper.result import DRAWS, Result, line_chart
from sdenv.simulator import Downlink

SNR_DB = np.arange(0, 41, 5)
_AT_30 = 6


def estimation_error_db(coupling: Any, csi: str, covariance: str, snr_db: float) -> float:
    """The paper's normalised error for 5 users on 8 elements at 0.2 wavelength, over 2,000 draws."""
    channel = {"channel": "uniform", "paths": 4, "path_scaling": "1/p", "users": 5, "snr_db": snr_db}
    scenario = Scenario.of(
        "paper", elements=8, spacing=0.2, coupling=coupling, csi=csi, covariance=covariance, **channel
    )
    downlink = Downlink(scenario, 2 * DRAWS)
    episode = downlink.start(range(2 * DRAWS))
    true, known = (h @ downlink.modes.to_elements.mT for h in (episode.process.channel, episode.csi.channel))
    return float(10 * np.log10(np.mean(power(known - true).sum(-1) / power(true).sum(-1))))


def estimation_error() -> Result:
    coupling = Array(8, 0.2, element="dipole", coupling=DATA / "dipoles_m8_d020_patterns.csv").coupling_matrix()
    estimators = {"FCA": "fca", "Coupling-blind": "blind"}
    series = {
        f"{title}, {knowledge}": [estimation_error_db(coupling, csi, covariance, snr) for snr in SNR_DB.tolist()]
        for knowledge, covariance in (("known angles", "known"), ("angle-averaged", "averaged"))
        for title, csi in estimators.items()
    }
    claims = {f"error at 40 dB: {name}": f"{errors[-1]:.1f} dB" for name, errors in series.items()}
    return Result(line_chart(SNR_DB, series, "SNR (dB)", "Estimation error (dB)"), {"snr_db": SNR_DB} | series, claims)


def _against_snr(curves: dict[str, tuple[str, Scenario]], task: str = "precoding") -> tuple[Result, list[FloatArray]]:
    """``curves`` gives each line's baseline and scenario."""
    series = {}
    data = {"snr_db": SNR_DB}
    for title, (name, scenario) in curves.items():
        envs = (make_vector(task, 1, scenario, snr_db=snr, slots=1) for snr in SNR_DB)
        rows = [evaluate([baselines.make(name, env)], episodes=DRAWS, bound=False).results[0] for env in envs]
        series[title] = np.array([row["se"] for row in rows])
        data |= {title: series[title], f"{title} half-interval": np.array([half_width(row["se_ci"]) for row in rows])}
    figure = line_chart(SNR_DB, series, "SNR (dB)", "Spectral efficiency (bit/s/Hz)")
    return Result(figure, data, {}), list(series.values())


def _ratios(title: str, top: FloatArray, bottom: FloatArray) -> dict[str, str]:
    return {f"{title} at 10, 20, 30, 40 dB": ", ".join(f"{ratio:.1f}" for ratio in (top / bottom)[2::2])}


def se_lossless() -> Result:
    result, (insp, sp, zf, _) = _against_snr(
        {n.upper(): (n, Scenario.of("paper")) for n in ("insp", "sp", "zf", "mrt")}
    )
    return result._replace(claims=_ratios("INSP / ZF", insp, zf) | {"SP / INSP at 0 dB": f"{sp[0] / insp[0]:.2f}"})


def se_lossy() -> Result:
    lossy = Scenario.of("paper-lossy")
    result, (rinsp, insp, zf, mrt) = _against_snr({n.upper(): (n, lossy) for n in ("rinsp", "insp", "zf", "mrt")})
    claims = _ratios("RINSP / ZF", rinsp, zf) | {"RINSP / MRT at 0 dB": f"{rinsp[0] / mrt[0]:.2f}"}
    return result._replace(claims=claims | {"INSP at 30 dB": f"{insp[_AT_30]:.4f} bit/s/Hz"})


def se_aperture() -> Result:
    dense = Scenario.of("paper", elements=18)
    sparse = Scenario.of("paper", elements=18, spacing=0.5)
    curves = {
        "INSP, d = 0.25λ": ("insp", dense),
        "ZF, d = 0.5λ": ("zf", sparse),
        "RINSP, d = 0.25λ, copper": ("rinsp", Scenario.of(dense, loss="copper")),
        "WMMSE-greedy, d = 0.5λ": ("wmmse-greedy", sparse),
    }
    result, (insp, zf, rinsp, wmmse) = _against_snr(curves)
    everywhere = {"channel": "uniform"}
    spread = _against_snr({name: (name, Scenario.of(s, **everywhere)) for name, s in list(curves.values())[:2]})[1]
    claims = _ratios("INSP at 0.25λ / ZF at 0.5λ", insp, zf) | _ratios("the same, users at any angle", *spread)
    claims |= _ratios("the same, with copper loss", rinsp, zf)
    return result._replace(claims=claims | _ratios("INSP at 0.25λ / WMMSE-greedy at 0.5λ", insp, wmmse))


def se_wideband() -> Result:
    wide = Scenario.of("paper-wideband")
    result, lines = _against_snr({"Wideband": ("insp", wide), "Narrowband": ("narrowband", wide)}, "beamforming")
    return result._replace(claims=_ratios("wideband / narrowband", *lines))
