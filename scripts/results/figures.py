"""The results page's pictures."""

from pathlib import Path

from sdenv.files.tables import read_table
from sdenv.plots import charts
from sdenv.scripts.results.page import records
from sdenv.scripts.results.plan import PRECODING, RECIPES, TRAINING_SEEDS
from sdenv.scripts.results.scoring import run_path

_SHOWN = 0.8  # of the best SE; policies below it would only squeeze the others together


def save_speeds(folder: Path) -> None:
    """SE against decision time. A policy keeps its marker in every panel."""
    figure, axes = charts.panels(len(PRECODING), columns=2, size=(5.0, 3.2))
    points: dict[str, object] = {}
    for panel, case in zip(axes, PRECODING, strict=True):
        found = records(folder, case)
        best = max(record.samples.mean() for record in found.values())
        for name, record in found.items():
            if record.samples.mean() > _SHOWN * best:
                label = _kind(name, name in case.agents)
                look = charts.style([*points, label].index(label)) | {"linestyle": "none", "markersize": 8}
                look |= {} if name in case.agents else {"markerfacecolor": "none"}
                points[label] = panel.semilogx(record.stored[0]["alone_ms"], record.samples.mean(), **look)[0]
        charts.label(panel, "Time for a decision (ms)", "SE (bit/s/Hz)", case.title)
    charts.legend(figure, points, loc="outside lower center", ncols=4)
    charts.save(figure, folder.parent / "se-against-time")


def _kind(name: str, agent: bool) -> str:
    if agent:
        return f"agent, {'beamforming' if name.startswith('beams') else name.partition(', ')[2] or 'precoding'}"
    return (
        f"{name.removeprefix('beams/')}, beamforming"
        if name.startswith("beams/") and "greedy" in name
        else name.removeprefix("beams/")
    )


def save_curves(out: Path) -> None:
    """Of all the agents that have been trained in ``out`` so far."""
    runs = {name: [run_path(out, name, seed) for seed in TRAINING_SEEDS] for name in RECIPES}
    runs = {name: folders for name, folders in runs.items() if all((f / "curve.csv").exists() for f in folders)}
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
