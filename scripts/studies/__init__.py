"""``sdenv results``: the manual's experiments, each a study file in this folder."""

from pathlib import Path

from sdenv import limits
from sdenv.files.storage import refuse_occupied, write_atomic, write_json
from sdenv.progress import Progress
from sdenv.scripts.sweep.report import MARKDOWN
from sdenv.scripts.sweep.runner import Machines, run_study
from sdenv.scripts.sweep.study import read_manifest

STUDIES = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
_MARKER = "sdenv-studies.json"  # tells its folder from a user's


def regenerate(out: Path, workers: int, progress: Progress, only: str | None = None) -> list[str]:
    """Run the studies whose names begin with ``only``, and print their tables. Returns a line for each failure."""
    names = [name for name in STUDIES if only is None or f"{name}-".startswith(f"{only.lower()}-")]
    if not names:
        raise limits.unknown("--only", only, STUDIES)
    refuse_occupied(out, _MARKER, "these results")
    write_json(out / _MARKER, {"version": 1})
    failed = []
    for name in names:
        _, failures = run_study(read_manifest(STUDIES[name]), STUDIES[name], out / name, Machines(workers), progress)
        failed += [f"{name}: {failure}" for failure in failures]
        tables = (out / name / MARKDOWN).read_text("utf-8")
        if not failures:
            write_atomic(out / "tables" / f"{name}.md", tables)
        print(f"## {name}\n\n{tables}")
    return failed
