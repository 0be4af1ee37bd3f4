"""The results as Markdown tables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.special import stdtrit

from sdenv.aliases import FloatArray
from sdenv.scripts.results.plan import TRAINING_SEEDS, TRANSFER, Case
from sdenv.scripts.results.scoring import Record

TITLES = {"se": "SE", "reward": "utility", "dropped": "dropped, %"}
# title: key, format
_SCHEDULING = {
    "SE": ("se", ".1f"),
    "Jain": ("jain", ".2f"),
    "5 % rate": ("rate_p5", ".2f"),
    "streams": ("streams", ".1f"),
}
_LINK = {
    "geometric SE": ("geometric_se", ".1f"),
    "SE": ("se", ".1f"),
    "Mbit/s": ("mbps", ".0f"),
    "BLER": ("bler", ".1%"),
    "resent": ("retransmissions", ".1%"),
    "CSI age": ("csi_age", ".1f"),
}
_DELAYS = {"delay": ("delay_mean", ".1f"), "95 % delay": ("delay_p95", ".0f")}


def half_interval(samples: FloatArray) -> float:
    """Half a 95 % interval for the mean of ``samples`` (training seeds, episodes).

    Seeds and episodes are two sources of variance; Satterthwaite's rule gives their sum's degrees of freedom.
    """
    means = [mean for mean in (samples.mean(0), samples.mean(1)) if len(mean) > 1]
    variances, freedoms = np.array([[mean.var(ddof=1) / len(mean), len(mean) - 1] for mean in means]).T
    if not variances.any():
        return 0.0
    return float(stdtrit(variances.sum() ** 2 / (variances**2 / freedoms).sum(), 0.975) * np.sqrt(variances.sum()))


def tables(folder: Path, cases: Sequence[Case]) -> str:
    return "\n".join(f"### {case.title}\n\n{_case_table(folder, case)}" for case in cases)


def transfer_table(folder: Path) -> str:
    rows = []
    for case in TRANSFER:
        agent, rival = records(folder, case).values()
        share = estimate(100 + 100 * (agent.samples - rival.samples) / rival.samples.mean(), ".1f")
        rows.append([case.title, f"{agent.samples.mean():.2f}", share, f"{rival.mean('dpc'):.2f}"])
    header = ["scenario", "SE", "% of tuned `wmmse-greedy`", "DPC bound"]
    return f"### general, on scenarios it never met\n\n{markdown(header, rows)}"


def records(folder: Path, case: Case) -> dict[str, Record]:
    """The agents', and then the rivals' from the strongest down. An oracle is no rival, and comes last."""
    sign = 1 if case.metric == "dropped" else -1
    rivals = {name: Record.read(folder, case, name) for name in case.rivals}
    ranked = sorted(rivals, key=lambda name: (name == "oracle", sign * rivals[name].samples.mean()))
    agents = {name: Record.read(folder, case, name, TRAINING_SEEDS) for name in case.agents}
    return agents | {name: rivals[name] for name in ranked}


def rival_label(name: str, record: Record) -> str:
    notes = ["beamforming"] * name.startswith("beams/") + [
        f"{k} {v:g}" for k, v in record.stored[0]["settings"].items()
    ]
    return f"`{name.removeprefix('beams/')}`" + (f" ({', '.join(notes)})" if notes else "")


def estimate(samples: FloatArray, form: str) -> str:
    return f"{samples.mean():{form}} ± {half_interval(samples):{form.lstrip('+')}}"


def _case_table(folder: Path, case: Case) -> str:
    found = records(folder, case)
    best = list(found)[len(case.agents)]
    extra = {"scheduling": _SCHEDULING, "link": _LINK}.get(case.task, {}) | (
        _DELAYS if case.metric == "dropped" else {}
    )
    left_out = {case.metric} | ({"geometric_se"} if case.metric == "dropped" else set())
    extra = {title: column for title, column in extra.items() if column[0] not in left_out}
    others = {name: Record.read(folder, case, name, seeds) for name, seeds in case.others.items()}
    rows = []
    for name, record in (found | others).items():
        label = f"**agent: {name}**" if name in case.agents else name if name in others else rival_label(name, record)
        lead = "" if name == best else estimate(record.samples - found[best].samples, "+.3f")
        untuned = f"{record.mean('untuned'):.2f}" if record.stored[0].get("settings") else ""
        means = [f"{record.mean(key):{form}}" for key, form in extra.values()]
        rows.append([label, estimate(record.samples, ".2f"), lead, untuned, *means])
    if (bound := found[case.rivals[-1]].stored[0]["dpc"]) is not None:
        rows.append(["DPC bound", f"{bound:.2f}", *[""] * (len(rows[0]) - 2)])
    return markdown(["policy", TITLES[case.metric], f"vs `{best.removeprefix('beams/')}`", "untuned", *extra], rows)


def markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(cells)} |\n" for cells in [header, ["---"] * len(header), *rows])
