"""Telling sdenv's earlier outputs, which a new one may replace, from anybody else's files."""

import re
from collections.abc import Iterable
from pathlib import Path

MAKER = "sdenv, with Matplotlib"  # in a picture's metadata
WRITTEN = "Written by sdenv"  # in the comment that begins a text
_READ_BYTES = 2**16  # at each end of a file, where its mark lies
_MARKS = (
    MAKER,
    r"\A([^\n]*,)?policy,(label,)?(se|entry_version),[^\n]*\b(version|dpc)\b",  # results
    r"\A[^\n]*\bsteps,validation_reward\s",
    r"\Afigure,quantity,measured\s",
    r"\A\\begin\{tabular\}\{l+r+\}\s+\\hline\s[^\n]*\bpolicy &",  # as release 0.3 wrote it
    r"<title>sdenv study</title>",
    rf"\A(#|%|<!--) {WRITTEN}",
    r"\A! A lossless [\w-]+ matching network from sdenv",
)


def is_output(path: Path) -> bool:
    """Whether the regular file at ``path`` is empty, or one that sdenv has written."""
    with path.open("rb") as file:
        head = file.read(_READ_BYTES)
        file.seek(max(path.stat().st_size - _READ_BYTES, len(head)))
        text = (head + file.read()).decode("latin-1")
    return not text or any(re.search(mark, text) for mark in _MARKS)


def check_replaceable(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Raise if writing to ``path`` would destroy one of the ``inputs``, or anything but an earlier output."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name a file")
    if not path.is_file():
        return
    if any(one.exists() and path.samefile(one) for one in inputs):
        raise ValueError(f"{path} is an input of this command; choose another name for the output")
    if not is_output(path):
        raise ValueError(f"{path} exists and is no earlier output of sdenv's; choose another name, or delete it")
