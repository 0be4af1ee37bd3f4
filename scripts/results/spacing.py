"""Whether superdirectivity pays in a network: more elements, ever closer, along the same length of line."""

from pathlib import Path

from sdenv.intervals import half_width
from sdenv.plots import charts
from sdenv.scripts.results.page import markdown
from sdenv.scripts.results.plan import SPACINGS, Case
from sdenv.scripts.results.scoring import Record

_PANELS = {"se": "Mean user's rate (bit/s/Hz)", "rate_p5": "5th-percentile rate (bit/s/Hz)"}


def save_figure(folder: Path) -> None:
    figure, axes = charts.panels(2, size=(4.2, 3.4))
    lines = {}
    for panel, (key, words) in zip(axes, _PANELS.items(), strict=True):
        for index, (hardware, cases) in enumerate(SPACINGS.items()):
            means, halves = zip(*(_estimate(folder, case, key) for case in cases), strict=True)
            spacings = [case.scenario["spacing"] for case in cases]
            lines[hardware] = panel.errorbar(spacings, means, halves, capsize=2, **charts.style(index))[0]
        charts.label(panel, "Spacing (wavelengths), and elements", words)
        panel.set_xticks(spacings, [f"{case.scenario['spacing']:.3g}\n{case.scenario['elements']}" for case in cases])
        panel.set_ylim(0, None)
    charts.legend(figure, lines, loc="outside lower center", ncols=2)
    charts.save(figure, folder.parent / "network-spacing")


def table(folder: Path) -> str:
    rows = []
    for hardware, cases in SPACINGS.items():
        for case in cases:
            figures = ["{:.2f} ± {:.2f}".format(*_estimate(folder, case, key)) for key in _PANELS]
            rows.append([hardware, f"{case.scenario['spacing']:.3g}", str(case.scenario["elements"]), *figures])
    return f"### Spacing\n\n{markdown(['hardware', 'spacing', 'elements', 'mean rate', '5 % rate'], rows)}"


def _estimate(folder: Path, case: Case, key: str) -> tuple[float, float]:
    """A user's rate, and half of its interval."""
    row = Record.read(folder, case, case.baselines[0]).stored[0]
    users = case.scenario["users"] if key == "se" else 1
    return row[key] / users, half_width(row[f"{key}_ci"]) / users
