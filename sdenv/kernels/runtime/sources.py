"""The sources that a kernel is compiled from: its module, and all of sdenv's modules that this imports in turn.

They are read when sdenv is imported, because by a kernel's first use a file may no longer hold the code that runs.
"""

import hashlib
import re
from contextlib import suppress
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]
_FOLDERS = "kernels", "phy"
_MODULES = "aliases.py", "limits.py"
_OPERATORS = "sdenv.kernels.runtime.simd"  # it tells Numba of operators that a kernel can use without importing it
_IMPORT = re.compile(r"(?:from|import) (sdenv[\w.]*)(?: import (\([^)]*\)|.*))?")  # far faster than parsing


class Sources:
    """Every module of the ``package`` that compiled code may take a helper or a constant from, as it is now."""

    def __init__(self, package: Path) -> None:
        paths = [package / name for name in _MODULES]
        for folder in _FOLDERS:
            # Hidden files are editors' locks and the like, which come and go, and may not be readable
            paths += (package / folder).rglob("[!.]*.py")
        self._paths = {_module_name(path.relative_to(package)): path for path in paths}
        self._texts = {module: _read(path) for module, path in self._paths.items()}

    def used_by(self, module: str) -> set[str]:
        """The modules that the kernels in ``module`` are compiled from."""
        used: set[str] = set()
        pending = {module, _OPERATORS}
        while pending:
            name = pending.pop()
            used.add(name)
            imported = _imported_names(self._texts.get(name) or "") & self._paths.keys()
            pending |= imported - used
        return used

    def digest(self, module: str) -> str | None:
        """Of those modules' names and texts. None if one cannot be read, or has been edited since it was."""
        used = sorted(self.used_by(module))
        if not all(self._is_unchanged(name) for name in used):
            return None
        return digest_of([(name, self._texts[name]) for name in used])

    def _is_unchanged(self, module: str) -> bool:
        text = self._texts.get(module)
        return text is not None and text == _read(self._paths[module])


def digest_of(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def _module_name(path: Path) -> str:
    return ".".join(["sdenv", *path.with_suffix("").parts]).removesuffix(".__init__")


def _read(path: Path) -> str | None:
    with suppress(OSError):
        return path.read_text("latin-1")  # which has a character for every byte
    return None


def _imported_names(text: str) -> set[str]:
    """The full names of what ``text`` imports from sdenv, and of the modules that it imports them from."""
    names = set()
    for module, members in _IMPORT.findall(text):
        names.add(module)
        names.update(f"{module}.{member}" for member in re.findall(r"\w+", members))
    return names


IMPORTED = Sources(_PACKAGE)
