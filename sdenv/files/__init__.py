"""Readers for users' files. Each returns plain arrays or raises a ValueError that names the file and the cause."""

from pathlib import Path

DATA = Path(__file__).parent.parent / "data"
