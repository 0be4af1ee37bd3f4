"""The results as Markdown tables and learning curves."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit

from sdenv.aliases import FloatArray
from sdenv.files.tables import read_table
from sdenv.plots import charts
from sdenv.scripts.results.plan import CASES, TRAINING_SEEDS, TRANSFER, Case

TITLES = {"se": "SE", "reward": "utility", "dropped": "dropped, %"}
# title: key, format
_SCHEDULING = {
    "SE": ("se", ".1f"),
    "Jain": ("jain", ".2f"),
    "5 % rate": ("rate_p5", ".2f"),
    "streams": ("streams", ".1f"),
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


def tables(results: Mapping[str, dict[str, Any]]) -> str:
    sections = [f"### {case.title}\n\n{_case_table(case, results[case.title])}" for case in CASES]
    rows = []
    for case in TRANSFER:
        agent, rivals = (
            _samples(results[case.title], case.agents[0]),
            [_samples(results[case.title], r) for r in case.rivals],
        )
        shares = [estimate(100 + 100 * (agent - rival) / rival.mean(), ".1f") for rival in rivals]
        rows.append([case.title, f"{agent.mean():.2f}", *shares, f"{results[case.title]['dpc']:.2f}"])
    header = ["scenario", "SE", "% of wmmse", "% of wmmse-greedy", "DPC bound"]
    return "\n".join([*sections, f"### general, on scenarios it never met\n\n{markdown(header, rows)}"])


def _rows(result: dict[str, Any], name: str) -> list[dict[str, Any]]:
    """A baseline's one row, or an agent's for each training seed."""
    rows = result["rows"]
    return [rows[name]] if name in rows else [rows[f"{name}/{seed}"] for seed in TRAINING_SEEDS]


def _samples(result: dict[str, Any], name: str) -> FloatArray:
    return np.array([row["samples"] for row in _rows(result, name)])


def estimate(samples: FloatArray, form: str) -> str:
    return f"{samples.mean():{form}} ± {half_interval(samples):{form.lstrip('+')}}"


def _case_table(case: Case, result: dict[str, Any]) -> str:
    sign = -1 if case.metric == "dropped" else 1
    rivals = sorted(case.rivals, key=lambda name: -sign * _samples(result, name).mean())
    extra = _SCHEDULING | (_DELAYS if case.metric == "dropped" else {}) if case.task == "scheduling" else {}
    extra = {title: column for title, column in extra.items() if column[0] != case.metric}
    references = list(dict.fromkeys([rivals[0], *case.rivals[: case.task == "precoding"]]))
    rows = []
    for name in case.agents + rivals:
        samples, chosen = _samples(result, name), result["settings"].get(name, {})
        tuned = f" ({', '.join(f'{key} {value:g}' for key, value in chosen.items())})" if chosen else ""
        label = f"**agent: {name}**" if name in case.agents else f"`{name}`{tuned}"
        differences = ["" if name == r else estimate(samples - _samples(result, r), "+.3f") for r in references]
        means = [f"{np.mean([row[key] for row in _rows(result, name)]):{form}}" for key, form in extra.values()]
        rows.append([label, estimate(samples, ".2f"), *differences, *means])
    if result["dpc"] is not None:
        rows.append(["DPC bound", f"{result['dpc']:.2f}", *[""] * (len(rows[0]) - 2)])
    return markdown(["policy", TITLES[case.metric], *(f"vs `{name}`" for name in references), *extra], rows)


def markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(cells)} |\n" for cells in [header, ["---"] * len(header), *rows])


def save_curves(runs: Mapping[str, Sequence[Path]], out: Path) -> None:
    figure, axes = charts.panels(len(runs), columns=4, size=(2.7, 2.1))
    for panel, (name, folders) in zip(axes, runs.items(), strict=True):
        for seed, folder in enumerate(folders):
            curve = read_table(folder / "curve.csv", ("steps", "validation_reward"))
            panel.plot(curve.numbers("steps") / 1e3, curve.numbers("validation_reward"), **charts.style(seed, False))
        panel.ticklabel_format(useOffset=False)
        charts.label(panel, "Thousand steps", "Validation reward" * (axes.index(panel) % 4 == 0), name)
    charts.legend(
        figure,
        {f"seed {seed}": line for seed, line in zip(TRAINING_SEEDS, axes[0].lines, strict=True)},
        loc="outside lower center",
        ncols=3,
    )
    charts.save(figure, out / "learning-curves")
