"""Copies of the source tree that a test may change, and fresh interpreters to run them in."""

import os
import shutil
import subprocess
import sys

from support import ROOT

LINKED = "agents", "baselines", "scripts"


def copy_checkout(folder):
    """Copy the sources into ``folder`` as Git for Windows checks them out, with each symlink as a text file."""
    for name in ("sdenv", *LINKED):
        shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
    for name in LINKED:
        link = folder / "sdenv" / name
        link.unlink()
        link.write_text(f"../{name}")
    return folder


def python(code, cwd=None, flags=(), **variables):
    """Run ``code`` with these environment ``variables`` added, and check that it succeeds."""
    run = subprocess.run([sys.executable, *flags, "-c", code], cwd=cwd, env=os.environ | variables, capture_output=True)
    assert run.returncode == 0, run.stderr.decode()
    return run
