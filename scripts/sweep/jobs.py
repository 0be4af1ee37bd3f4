"""One part of a study, as a job that needs nothing but what it is given."""

import json
import os
import threading
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from threadpoolctl import threadpool_limits

from sdenv.files.storage import LOCK, versions
from sdenv.own_code import allow_modules
from sdenv.scripts.sweep import modules
from sdenv.scripts.sweep.manifest import RECORD_VERSION, Manifest
from sdenv.scripts.sweep.playing import RUN, Player

_RUN_MANIFEST = "run.json"
_ONE_AT_A_TIME = threading.Lock()  # torch's generator is global, and a Dask worker may run jobs in threads


@dataclass(frozen=True)
class Finished:
    result: dict[str, Any]
    run_files: dict[str, bytes]  # the trained agent's folder

    @property
    def names_inputs(self) -> bool:
        """Whether that folder has a run of sdenv's, which looks for its scenario's files in the study's folder."""
        return any(Path(name).name == _RUN_MANIFEST for name in self.run_files)


def run_job(job: Manifest, sources: modules.Sources | None = None, allow: Sequence[str] = ()) -> Finished:
    """``sources`` are the user's own modules, for a process that may lack them or hold older ones."""
    if job.release != versions()["sdenv"]:
        raise ValueError(f"the worker has sdenv {versions()['sdenv']}, but the study {job.release}; install the same")
    with (
        _ONE_AT_A_TIME,
        threadpool_limits(1),
        modules.importable(sources or {}),
        TemporaryDirectory(prefix="sdenv-") as folder,
        warnings.catch_warnings(record=True) as caught,
    ):
        scratch = Path(folder).resolve()
        allow_modules(allow)
        try:
            result = Player(job, scratch).play()
        except SystemExit as ending:
            raise ValueError(f"the study's code called sys.exit({ending.code!r})") from None
        messages = (str(warning.message).replace(f"{scratch}{os.sep}", "") for warning in caught)
        result |= {"warnings": list(dict.fromkeys(messages)), "made_from": job.without_files().stored()}
        header = {"version": RECORD_VERSION, "values": job.points[0].values}
        return Finished(header | result | {"versions": versions()}, _run_files(scratch))


def _run_files(scratch: Path) -> dict[str, bytes]:
    """By their paths below the run's folder, without the locks of sdenv's own runs.

    Such a run names the inputs in ``scratch``, and is given the way to their copies in the study's folder instead.
    """
    contents = {}
    for file in (scratch / RUN).rglob("*"):
        if not file.is_file() or file.name == LOCK:
            continue
        content = file.read_bytes()
        if file.name == _RUN_MANIFEST:
            here, there = (
                json.dumps(path)[1:-1].encode() for path in (str(scratch), os.path.relpath(scratch, file.parent))
            )
            content = content.replace(here, there)
        contents[file.relative_to(scratch / RUN).as_posix()] = content
    return contents
