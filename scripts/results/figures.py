"""The figures of the manual's results page."""

from pathlib import Path

from sdenv.files.tables import read_table
from sdenv.plots import charts
from sdenv.scripts.results.page import records
from sdenv.scripts.results.plan import PRECODING, RECIPES, TRAINING_SEEDS, baseline_name, chooses_beams
from sdenv.scripts.results.scoring import run_path

_LEAST_SHARE = 0.8  # of the best SE; showing the policies below it would only squeeze the others together
_CURVE_COLUMNS = 4


def save_se_against_time(folder: Path) -> None:
    """Draw SE against the time for a decision, with a panel for each precoding case.

    A policy keeps its marker in every panel. Agents' markers are filled, and baselines' are hollow.
    """
    figure, axes = charts.panels(len(PRECODING), columns=2, size=(5.0, 3.2))
    style_indices: dict[str, int] = {}
    points = {}
    for panel, case in zip(axes, PRECODING, strict=True):
        scores = records(folder, case)
        best_se = max(record.samples.mean() for record in scores.values())
        for name, record in scores.items():
            se = record.samples.mean()
            if se <= _LEAST_SHARE * best_se:
                continue
            is_agent = name in case.agents
            label = _agent_label(name) if is_agent else _baseline_label(name)
            index = style_indices.setdefault(label, len(style_indices))
            style = charts.style(index) | {"linestyle": "none", "markersize": 8}
            if not is_agent:
                style["markerfacecolor"] = "none"
            (points[label],) = panel.semilogx(record.stored[0]["alone_ms"], se, **style)
        charts.label(panel, "Time for a decision (ms)", "SE (bit/s/Hz)", case.title)
    charts.legend(figure, points, loc="outside lower center", ncols=4)
    charts.save(figure, folder.parent / "se-against-time")


def _agent_label(name: str) -> str:
    """An agent's entry in the legend, which agents of one kind share across the cases."""
    if chooses_beams(name):
        return "agent, beamforming"
    _, _, variant = name.partition(", ")
    return f"agent, {variant or 'precoding'}"


def _baseline_label(name: str) -> str:
    """A baseline's entry in the legend. The greedy ones exist in both tasks, so theirs say which is meant."""
    if chooses_beams(name) and "greedy" in name:
        return f"{baseline_name(name)}, beamforming"
    return baseline_name(name)


def save_learning_curves(out: Path) -> None:
    """Draw the validation reward during training, for each agent that ``out`` holds with all its seeds."""
    curve_files = {}
    for name in RECIPES:
        files = [run_path(out, name, seed) / "curve.csv" for seed in TRAINING_SEEDS]
        if all(file.exists() for file in files):
            curve_files[name] = files

    figure, axes = charts.panels(len(curve_files), columns=_CURVE_COLUMNS, size=(2.7, 2.1))
    for position, (name, files) in enumerate(curve_files.items()):
        panel = axes[position]
        for index, file in enumerate(files):
            curve = read_table(file, ("steps", "validation_reward"))
            thousand_steps = curve.numbers("steps") / 1e3
            panel.plot(thousand_steps, curve.numbers("validation_reward"), **charts.style(index, marker=False))
        panel.ticklabel_format(useOffset=False)
        y_label = "Validation reward" if position % _CURVE_COLUMNS == 0 else ""
        charts.label(panel, "Thousand steps", y_label, name)
    lines = {f"seed {seed}": line for seed, line in zip(TRAINING_SEEDS, axes[0].lines, strict=True)}
    charts.legend(figure, lines, loc="outside lower center", ncols=3)
    charts.save(figure, out / "learning-curves")
