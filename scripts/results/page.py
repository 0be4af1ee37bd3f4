"""The results as Markdown tables."""

from collections.abc import Sequence
from pathlib import Path

from sdenv.aliases import FloatArray
from sdenv.evaluation.table import plus_minus
from sdenv.intervals import crossed_interval
from sdenv.scripts.results.plan import CONSTANT, TRAINING_SEEDS, TRANSFER, ZERO, Case, baseline_name, chooses_beams
from sdenv.scripts.results.scoring import Record

METRIC_TITLES = {
    "se": "SE",
    "reward": "utility",
    "dropped": "dropped, %",
    "packet_loss": "frames lost, %",
    "geometric_se": "geometric SE",
    "upt_mbps": "UPT, Mbit/s",
}


def tables(folder: Path, cases: Sequence[Case]) -> str:
    """A heading and a table for each case, from the scores that are stored in ``folder``."""
    return "\n".join(f"### {case.title}\n\n{_case_table(folder, case)}" for case in cases)


def transfer_table(folder: Path) -> str:
    """The ``general`` agent against a tuned baseline, on scenarios outside its training ranges."""
    rows = []
    for case in TRANSFER:
        agent, baseline = records(folder, case).values()
        paired_difference = agent.samples - baseline.samples
        percent = 100 + 100 * paired_difference / baseline.samples.mean()
        rows.append(
            [case.title, f"{agent.samples.mean():.2f}", estimate(percent, ".1f"), f"{baseline.mean('dpc'):.2f}"]
        )
    header = ["scenario", "SE", "% of tuned `wmmse-greedy`", "DPC bound"]
    return f"### general, on scenarios it never met\n\n{markdown(header, rows)}"


def records(folder: Path, case: Case) -> dict[str, Record]:
    """A case's scores by policy: the agents, and then the baselines from the best down.

    An oracle knows what no other policy can, so it comes last whatever it scores.
    """
    agents = {name: Record.read(folder, case, name, TRAINING_SEEDS) for name in case.agents}
    baselines = {name: Record.read(folder, case, name) for name in case.baselines}

    def rank(name: str) -> tuple[bool, float]:
        mean = baselines[name].samples.mean()
        cost = mean if case.lower_is_better else -mean
        return _is_oracle(name, baselines[name]), cost

    return agents | {name: baselines[name] for name in sorted(baselines, key=rank)}


def baseline_label(name: str, record: Record) -> str:
    """A baseline's name in a table, followed by its tuned settings."""
    notes = ["beamforming"] if chooses_beams(name) else []
    notes += ["oracle"] if record.stored[0].get("oracle") else []
    notes += [f"{setting} {value:g}" for setting, value in record.settings.items()]
    label = f"`{baseline_name(name)}`"
    return f"{label} ({', '.join(notes)})" if notes else label


def estimate(samples: FloatArray, format_spec: str) -> str:
    """The mean of ``samples`` (training seeds, episodes) ± half its 95 % interval."""
    return plus_minus(samples.mean(), crossed_interval(samples), format_spec)


def markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    rule = ["---"] * len(header)
    return "".join(f"| {' | '.join(cells)} |\n" for cells in [header, rule, *rows])


def _is_oracle(name: str, record: Record) -> bool:
    return name == "oracle" or bool(record.stored[0].get("oracle"))


def _case_table(folder: Path, case: Case) -> str:
    """A row for each policy, with its paired difference from the best baseline."""
    scores = records(folder, case)
    best = next(name for name in scores if name in case.baselines)
    for name, seeds in case.references.items():
        scores[name] = Record.read(folder, case, name, seeds)

    header = ["policy", METRIC_TITLES[case.metric], f"vs `{baseline_name(best)}`"]
    header += [column.title for column in case.columns]
    rows = []
    for name, record in scores.items():
        difference = "" if name == best else estimate(record.samples - scores[best].samples, "+.3f")
        means = [format(record.mean(column.key), column.format_spec) for column in case.columns]
        rows.append([_row_label(case, name, record), estimate(record.samples, ".2f"), difference, *means])

    bound = scores[case.baselines[-1]].stored[0]["dpc"]
    if bound is not None:
        blanks = [""] * (len(header) - 2)
        rows.append(["DPC bound", f"{bound:.2f}", *blanks])
    return markdown(header, rows)


def _row_label(case: Case, name: str, record: Record) -> str:
    if name in case.agents:
        return f"**agent: {name}**"
    if name in case.baselines:
        return baseline_label(name, record)
    return f"{name}, flat form" if name in (ZERO, CONSTANT, *case.stock) else name
