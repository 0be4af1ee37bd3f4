"""A benchmark's scores, for people and for scripts."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from rich.table import Table
from rich.text import Text

from sdenv.aliases import FloatArray
from sdenv.benchmarking.entries import ENTRIES
from sdenv.evaluation.figures import scale_of, title_of
from sdenv.evaluation.pooling import SEEDS, Measured
from sdenv.evaluation.table import RULED, as_text, cell, null_notes, plus_minus
from sdenv.files.storage import versions

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Benchmark:
    """What `benchmark` returns. Print it for a table.

    Args:
        results: One dict for each entry, with its ``score`` and ``shifted_score``, their 95 % intervals over training
            seeds and episodes, and the keys of `evaluate`'s row for the test.
        scores: (training seeds, entries), as rliable takes them; None unless all entries have as many seeds.
        shifted_scores: Likewise; None too if the policy could not play a shifted test.
        versions: Of the software.
    """

    results: list[dict[str, Any]]
    scores: FloatArray | None
    shifted_scores: FloatArray | None
    versions: dict[str, str]

    @classmethod
    def of(cls, by_entry: Mapping[str, Measured], software: dict[str, str] | None = None) -> "Benchmark":
        """From each entry's row and samples, and the versions of the ``software`` that played them."""

        def by_seed(key: str) -> FloatArray | None:
            columns = [one.samples[key].mean(1) for one in by_entry.values() if key in one.samples]
            is_whole = len(columns) == len(by_entry) and len(set(map(len, columns))) == 1
            return np.column_stack(columns) if is_whole else None

        rows = [{"entry": name} | one.row | {SEEDS: len(one.samples["score"])} for name, one in by_entry.items()]
        return cls(rows, by_seed("score"), by_seed("shifted_score"), software or versions())

    def to_json(self) -> str:
        """With a format version."""
        content = {"results": self.results, "scores": self.scores, "shifted_scores": self.shifted_scores}
        stored = content | {"versions": self.versions, "version": FORMAT_VERSION}
        return json.dumps(stored, indent=1, allow_nan=False, default=np.ndarray.tolist)

    def __str__(self) -> str:
        notes = [note for note in null_notes(self.results) if note.startswith("No shifted")]
        scale = "0 is the plain rule and 100 the best tuned one; ± is a 95 % interval over seeds and episodes"
        caption = Text("\n".join([scale, f"sdenv {self.versions['sdenv']}", *notes]))
        table = Table(box=RULED, caption=caption, caption_justify="left", pad_edge=False)
        for title in ("entry", "seeds", "score", "shifted score", "figure"):
            table.add_column(title, justify="left" if title in ("entry", "figure") else "right")
        for row in self.results:
            key = ENTRIES[row["entry"]].figure
            ends = [scale_of(key) * end for end in row[f"{key}_ci"]]
            figure = f"{title_of(key)}: {plus_minus(scale_of(key) * row[key], ends)}"
            scores = (cell(row, name, ".1f") for name in ("score", "shifted_score"))
            table.add_row(f"{row['entry']} v{row['entry_version']}", str(row[SEEDS]), *scores, figure)
        return as_text(table)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """A notebook shows the table too."""
        printer.text(str(self))
