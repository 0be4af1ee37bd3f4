"""A user's own modules: where they are looked for, which a record may name, and what they hold."""

import ast
import hashlib
import importlib
import inspect
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.machinery import PathFinder
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any

_FOLDERS: list[Path] = []


def look_in(folder: Path) -> None:
    """Let `import_module` find modules in ``folder``.

    It joins ``sys.path`` only once a module is taken from it. Libraries try optional imports, so a folder on that path
    can run code that nobody has named.
    """
    _FOLDERS.append(folder.resolve())


def import_module(name: str) -> ModuleType:
    package = name.partition(".")[0]
    for folder in map(str, _FOLDERS if package not in sys.modules else ()):
        if folder not in sys.path and PathFinder.find_spec(package, [folder]):
            sys.path.append(folder)  # last, so that it shadows no library
            break
    return importlib.import_module(name)


def allow_modules(allow: Iterable[str] | str) -> None:
    """Import the modules that the user trusts, so that a record may name them."""
    for name in [allow] if isinstance(allow, str) else allow:
        try:
            import_module(name)
        except (ImportError, SyntaxError, TypeError, ValueError) as error:
            raise ValueError(f"allow: cannot import {name!r}: {error}") from None


def require_allowed(names: Iterable[str], record: Path) -> None:
    """Raise unless the user has imported or allowed all that a ``record`` names as ``module:name``."""
    for name in sorted(names):
        module = name.partition(":")[0]
        if module not in sys.modules:
            raise ValueError(
                f"{record} names the module {module}, and a record never imports one; if you trust that code, "
                f"give --allow {module}, or allow=[{module!r}] in Python"
            )
        if module.partition(".")[0] in sys.stdlib_module_names or any(map(inspect.ismodule, _owners(name))):
            raise ValueError(f"{record} names {name}, which is no part of an experiment")


def own_sources(names: Iterable[str]) -> dict[str, bytes]:
    """The user's files behind these ``module:name``, and those that they import, by their paths below their folder.

    Installed libraries and sdenv are left out, and so is a named module that has not been imported.
    """
    sources: dict[str, bytes] = {}
    for name in sorted(names):
        module = sys.modules.get(name.partition(":")[0])
        file = getattr(module, "__file__", None)
        if module is None or not file or not Path(file).is_file():
            sources |= _notebook_source(name)
        elif not _is_installed(Path(file)) and module.__name__.partition(".")[0] != "sdenv":
            path = Path(file).resolve()
            root = path.parents[module.__name__.count(".") + (path.name == "__init__.py")]
            roots = [root, *(Path(entry).resolve() for entry in sys.path if not _is_installed(Path(entry)))]
            _follow(path.relative_to(root), roots, sources)
    return sources


def source_digests(sources: dict[str, bytes]) -> dict[str, str]:
    """Line ends do not count, since git and editors change them."""
    return {path: hashlib.sha256(b"\n".join(text.splitlines())).hexdigest() for path, text in sorted(sources.items())}


def _owners(name: str) -> Iterator[Any]:
    """The attributes that lead to ``module:name``, as far as they exist."""
    module, _, attribute = name.partition(":")
    found: Any = sys.modules[module]
    for part in attribute.split("."):
        found = getattr(found, part, None)
        yield found


def _notebook_source(name: str) -> dict[str, bytes]:
    """A notebook has no file, so the definition itself stands in, where Python has kept it."""
    with suppress(KeyError, OSError, TypeError):
        *_, named = _owners(name)
        return {name: inspect.getsource(named).encode()}
    return {}


def _is_installed(path: Path) -> bool:
    libraries = sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()
    return any(path.resolve().is_relative_to(Path(folder).resolve()) for folder in libraries)


def _follow(relative: Path, roots: list[Path], sources: dict[str, bytes]) -> None:
    """Add a file to ``sources``, if one of the ``roots`` has it, and then all that it imports."""
    path = next((root / relative for root in roots if (root / relative).is_file()), None)
    if path is None or relative.as_posix() in sources or relative.parts[0] == "sdenv":
        return
    sources[relative.as_posix()] = text = path.read_bytes()
    package = ".".join(relative.parts[:-1])
    for module in filter(None, (package, *_imports(text, package))):
        parts = module.split(".")
        for length in range(1, len(parts) + 1):
            _follow(Path(*parts[:length], "__init__.py"), roots, sources)
            _follow(Path(*parts[:length]).with_suffix(".py"), roots, sources)


def _imports(text: bytes, package: str) -> Iterator[str]:
    """Every dotted name that a module of that ``package`` may import, in its functions too."""
    with suppress(SyntaxError, ImportError):  # Python says so when the module runs
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{module}.{alias.name}" for alias in node.names)
