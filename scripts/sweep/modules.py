"""The user's own modules, for worker processes, which may lack them or hold older ones."""

import importlib
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from sdenv.own_code import own_sources, source_digests
from sdenv.tasks.registry import forget_classes
from sdenv.validation import import_object

Sources = Mapping[str, bytes]  # by the file's path below its folder
_IMPORTED: dict[str, bytes] = {}  # the sources of this process's last job


def digests(code: set[str]) -> dict[str, str]:
    """Of the user's files behind these ``module:name``."""
    for name in code:
        with suppress(ValueError):  # only the workers may have it
            import_object(name)
    return source_digests(own_sources(code))


def needed(code: Iterable[str], beside: Path) -> dict[str, bytes]:
    """Those files, and any that they have imported by other means from here or from ``beside`` the study."""
    return local_sources([Path.cwd(), beside]) | own_sources(code)


def local_sources(folders: Iterable[Path]) -> dict[str, bytes]:
    """The source of every module that has been imported straight from one of ``folders``."""
    sources = {}
    roots = [folder.resolve() for folder in folders]
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if not file or name.partition(".")[0] in ("sdenv", "__main__", "__mp_main__"):
            continue
        relative = Path(*name.split("."))
        for candidate in (relative.with_suffix(".py"), relative / "__init__.py"):
            if any(root / candidate == Path(file).resolve() for root in roots):
                sources[candidate.as_posix()] = Path(file).read_bytes()
    return sources


@contextmanager
def importable(sources: Sources) -> Iterator[None]:
    """Import from ``sources`` for a while, unless this machine has the very same files."""
    packages = {Path(path).parts[0].removesuffix(".py") for path in sources}
    if sources and sources != _IMPORTED:  # a worker outlives a sweep, and keeps what it has imported
        _forget(packages)
        _IMPORTED.clear()
        _IMPORTED.update(sources)
    if all(_has(path, content) for path, content in sources.items()):
        yield
        return
    with TemporaryDirectory(prefix="sdenv-modules-") as folder:
        for path, content in sources.items():
            target = Path(folder, path)
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(content)
        _forget(packages)
        sys.path.insert(0, folder)
        try:
            yield
        finally:
            sys.path.remove(folder)
            _forget(packages)


def _has(path: str, content: bytes) -> bool:
    files = (Path(entry, path) for entry in sys.path)
    found = next((file for file in files if file.is_file()), None)
    return found is not None and found.read_bytes() == content


def _forget(packages: set[str]) -> None:
    for name in [name for name in sys.modules if name.partition(".")[0] in packages]:
        del sys.modules[name]
    forget_classes()
    importlib.invalidate_caches()
