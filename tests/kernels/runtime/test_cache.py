"""The cache of compiled kernels is never stale and never fatal."""

import ast

import numpy as np
import pytest
from checkouts import copy_checkout, python
from numba.core import caching
from support import ROOT

from sdenv.kernels.runtime import cache, compiling

PACKAGE = ROOT / "sdenv"
PROBE = """
from sdenv.kernels.runtime.compiling import kernel
{imports}
@kernel
def probe(x):
    return {result}
"""
CALL = """
from sdenv.kernels.{module} import probe
print(probe(3.0), len(probe.stats.cache_hits))
"""


@pytest.fixture
def package(tmp_path):
    """A copy of the package's folder."""
    return copy_checkout(tmp_path) / "sdenv"


def write_probe(path, result, imports=""):
    path.parent.mkdir(exist_ok=True)
    path.write_text(PROBE.format(imports=imports, result=result))


def call_probe(package, module="probe"):
    """The probe's result in a fresh interpreter, and how many entries it loaded from the cache."""
    checkout = package.parent
    run = python(CALL.format(module=module), checkout, ["-B"], NUMBA_CACHE_DIR=str(checkout / "cache"))
    value, hits = run.stdout.split()
    return float(value), int(hits)


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


def test_a_changed_helper_in_a_subfolder_changes_the_cached_kernels(package):
    imports = "from sdenv.kernels.runtime.series import log1p\nfrom sdenv.kernels.runtime.simd import member, pack"
    write_probe(package / "kernels" / "probe.py", "member(log1p(pack(x)), 0)", imports)
    assert call_probe(package) == (pytest.approx(np.log(4)), 0)
    assert call_probe(package) == (pytest.approx(np.log(4)), 1)
    edit(package / "kernels" / "runtime" / "series.py", "0.6931471805599453", "0.5")
    assert call_probe(package) == (pytest.approx(1), 0)
    assert len(list(package.parent.rglob("*.kernel"))) == 1


def test_a_changed_limit_changes_the_cached_kernels(package):
    write_probe(package / "kernels" / "probe.py", "x * TONES", "from sdenv.limits import TONES")
    assert call_probe(package) == (3 * 64, 0)
    edit(package / "limits.py", "TONES = 64", "TONES = 128")
    assert call_probe(package) == (3 * 128, 0)


def test_kernels_of_the_same_name_keep_their_own_code(package):
    # The last two even share a cache folder, and the last part of their modules' names
    files = {"other.twin": "other/twin.py", "twin.twin": "twin/twin.py", "twin": "twin/__init__.py"}
    for number, file in enumerate(files.values()):
        write_probe(package / "kernels" / file, f"x + {number}")
    assert [call_probe(package, module) for module in files] == [(3, 0), (4, 0), (5, 0)]
    assert [call_probe(package, module) for module in files] == [(3, 1), (4, 1), (5, 1)]


def module_file(module):
    """The source of one of sdenv's modules or packages; None for any other name."""
    path = ROOT.joinpath(*module.split("."))
    for candidate in (path / "__init__.py", path.with_suffix(".py")):
        if candidate.is_relative_to(PACKAGE) and candidate.exists():
            return candidate
    return None


def imported_files(path):
    """The files of sdenv that ``path`` takes names from, at its top or inside a function."""
    files = set()
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            files |= {module_file(alias.name) for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            files |= {module_file(f"{node.module}.{alias.name}") or module_file(node.module) for alias in node.names}
    return files - {None}


def test_every_module_that_the_kernels_import_is_in_the_digest(package):
    reached = set()
    pending = set((PACKAGE / "kernels").rglob("*.py"))
    while pending:
        path = pending.pop()
        reached.add(path)
        pending |= imported_files(path) - reached
    assert PACKAGE / "phy" / "arithmetic.py" in reached  # which no kernel imports directly

    for path in reached:
        before = cache.sources_digest(package)
        with (package / path.relative_to(PACKAGE)).open("a") as copy:
            copy.write("# changed\n")
        assert cache.sources_digest(package) != before, path


@pytest.mark.parametrize("name", ["kernels/_private.py", "kernels/runtime/Upper.py", "phy/deep/er/__init__.py"])
def test_a_new_module_of_any_name_is_in_the_digest(package, name):
    before = cache.sources_digest(package)
    (package / name).parent.mkdir(parents=True, exist_ok=True)
    (package / name).touch()
    assert cache.sources_digest(package) != before


def test_a_moved_module_changes_the_digest(package):
    before = cache.sources_digest(package)
    (package / "kernels" / "robust.py").rename(package / "kernels" / "runtime" / "__a.py")
    moved = cache.sources_digest(package)
    (package / "kernels" / "runtime" / "__a.py").rename(package / "kernels" / "runtime" / "__b.py")
    assert len({before, moved, cache.sources_digest(package)}) == 3


def test_the_digest_ignores_the_packages_place_and_hidden_files(package):
    (package / "kernels" / ".#gram.py").touch()
    assert cache.sources_digest(package) == cache.sources_digest(PACKAGE)


def test_without_sources_there_is_no_digest(tmp_path):
    assert cache.sources_digest(tmp_path) is None


def successor(x):
    return x + 1


def cache_hits():
    """Compile or load a fresh kernel, and check it."""
    compiled = compiling.kernel(successor)
    assert compiled(1) == 2
    return len(compiled.stats.cache_hits)


@pytest.fixture
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(caching.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-50], lambda b: b[:900] + bytes([b[900] ^ 1]) + b[901:]]
)
def test_a_damaged_cache_costs_one_compile(cache_folder, damage):
    assert [cache_hits(), cache_hits()] == [0, 1]
    (entry,) = cache_folder.rglob("*.kernel")
    entry.write_bytes(damage(entry.read_bytes()))
    assert [cache_hits(), cache_hits()] == [0, 1]


def test_processors_that_share_a_cache_keep_their_own_code(cache_folder, monkeypatch):
    from numba.core.codegen import JITCPUCodegen

    cache_hits()
    with monkeypatch.context() as other:
        other.setattr(JITCPUCodegen, "magic_tuple", lambda _: ("another", "processor"))
        assert cache_hits() == 0
    assert (cache_hits(), len(list(cache_folder.rglob("*.kernel")))) == (1, 2)


@pytest.mark.parametrize("place", [(caching._CacheLocator, "ensure_cache_path"), (cache.Path, "write_bytes")])
def test_a_cache_that_cannot_be_written_is_done_without(cache_folder, monkeypatch, place):
    def refuse(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(*place, refuse)
    assert [cache_hits(), cache_hits()] == [0, 0]
    assert not [path for path in cache_folder.rglob("*") if path.is_file()]
