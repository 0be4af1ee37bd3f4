"""The cache of compiled kernels is never stale and never fatal."""

import ast
import re

import numpy as np
import pytest
from checkouts import copy_checkout, python
from numba.core import caching
from support import ROOT

from sdenv.kernels.runtime import cache, compiling, sources
from sdenv.kernels.runtime.sources import Sources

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


def call_probe(package, module="probe", before=""):
    """The probe's result in a fresh interpreter, and how many entries it loaded from the cache."""
    checkout = package.parent
    run = python(before + CALL.format(module=module), checkout, ["-B"], NUMBA_CACHE_DIR=str(checkout / "cache"))
    value, hits = run.stdout.split()
    return float(value), int(hits)


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


def add_comment(path):
    with path.open("a") as file:
        file.write("# changed\n")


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


def test_an_edit_to_what_a_kernel_does_not_use_keeps_its_code(package):
    write_probe(package / "kernels" / "probe.py", "x * DECADES", "from sdenv.phy.gram import DECADES")
    value, hits = call_probe(package)
    for unused in "kernels/gram.py", "phy/wmmse.py", "limits.py":
        add_comment(package / unused)
    assert (hits, call_probe(package)) == (0, (value, 1))


def test_an_edit_after_the_import_leaves_no_old_code_in_the_cache(package):
    write_probe(package / "kernels" / "probe.py", "x * TONES", "from sdenv.limits import TONES")
    before = """
import pathlib, sdenv
path = pathlib.Path(sdenv.limits.__file__)
path.write_bytes(path.read_bytes().replace(b"TONES = 64", b"TONES = 128"))
"""
    assert call_probe(package, before=before) == (3 * 64, 0)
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


def reached_files(path):
    """``path``, and the files of sdenv that it imports, directly or not."""
    reached, pending = set(), {path}
    while pending:
        path = pending.pop()
        reached.add(path)
        pending |= imported_files(path) - reached
    return reached


def test_every_module_that_a_kernel_imports_is_in_its_digest(package):
    modules = [".".join(path.relative_to(ROOT).with_suffix("").parts) for path in PACKAGE.glob("kernels/**/[!_]*.py")]
    reached = {module: reached_files(module_file(module)) for module in modules}
    assert PACKAGE / "phy" / "arithmetic.py" in reached["sdenv.kernels.gram"]  # which it does not import directly

    for path in set().union(*reached.values()):
        users = [module for module in modules if path in reached[module]]
        before = set(map(Sources(package).digest, users))
        add_comment(package / path.relative_to(PACKAGE))
        assert before.isdisjoint(map(Sources(package).digest, users)), path


def test_what_is_registered_with_numba_is_in_every_digest():
    registers = re.compile(r"\b(overload\w*|lower_\w+|type_callable|typeof_impl\.register|register_model|(un)?box)\(")
    found = {path for path in PACKAGE.glob("kernels/**/*.py") if registers.search(path.read_text("utf-8"))}
    assert PACKAGE / "kernels" / "runtime" / "simd.py" in found
    assert found <= set(map(module_file, sources.IMPORTED.used_by("sdenv.aliases")))


def probe_digest(package):
    return Sources(package).digest("sdenv.kernels.probe")


@pytest.mark.parametrize(
    ("name", "statement"),
    [
        ("kernels/_private.py", "from sdenv.kernels import (\n    gram,\n    _private as hidden,\n)"),
        ("kernels/runtime/Upper.py", "import sdenv.kernels.runtime.Upper as upper"),
        ("phy/deep/er/__init__.py", "def later():\n    from sdenv.phy.deep.er import VALUE"),
    ],
)
def test_a_new_module_of_any_name_is_in_the_digest(package, name, statement):
    write_probe(package / "kernels" / "probe.py", "x", statement)
    (package / name).parent.mkdir(parents=True, exist_ok=True)
    (package / name).touch()
    before = probe_digest(package)
    add_comment(package / name)
    assert probe_digest(package) != before


def test_modules_that_change_places_change_the_digest(package):
    write_probe(package / "kernels" / "probe.py", "x", "from sdenv.kernels import one, other")
    digests = set()
    for one, other in ("VALUE = 1", "VALUE = 2"), ("VALUE = 2", "VALUE = 1"):
        (package / "kernels" / "one.py").write_text(one)
        (package / "kernels" / "other.py").write_text(other)
        digests.add(probe_digest(package))
    assert len(digests) == 2


def test_the_digest_ignores_the_packages_place_and_hidden_files(package):
    (package / "kernels" / ".#gram.py").touch()
    assert Sources(package).digest("sdenv.kernels.gram") == Sources(PACKAGE).digest("sdenv.kernels.gram") is not None


def test_without_sources_there_is_no_digest(tmp_path):
    assert Sources(tmp_path).digest("sdenv.kernels.gram") is None
    assert Sources(PACKAGE).digest(__name__) is None


def test_a_file_that_may_not_be_the_imported_one_gives_no_digest(package):
    imported = Sources(package)
    add_comment(package / "kernels" / "gram.py")
    assert imported.digest("sdenv.kernels.gram") is None
    assert imported.digest("sdenv.kernels.wmmse") is not None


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
    monkeypatch.setattr(Sources, "digest", lambda *_: "sources")  # this file is none of sdenv's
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
