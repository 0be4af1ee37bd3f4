"""Upgrades, caches, compilers, consoles and checkouts that are not as they are on a developer's machine."""

import os
import shutil
import site
import subprocess
import sys

import numpy as np
import pytest
from numba.core import caching
from support import ROOT, command, make

from sdenv import baselines
from sdenv.backends import Twin
from sdenv.kernels import precoding
from sdenv.kernels.runtime import cache, compiling

LOGARITHM = """
import numpy as np
from sdenv.kernels.probe import logarithm
print(logarithm(3.0), len(logarithm.stats.cache_hits))
"""
PROBE = """
from sdenv.kernels.runtime.compiling import kernel
from sdenv.kernels.runtime.simd import log1p, member, pack
@kernel
def logarithm(x):
    return member(log1p(pack(x)), 0)
"""


def python(code, cwd=None, flags=(), **variables):
    run = subprocess.run([sys.executable, *flags, "-c", code], cwd=cwd, env=os.environ | variables, capture_output=True)
    assert run.returncode == 0, run.stderr.decode()
    return run


@pytest.fixture
def checkout(tmp_path):
    """As Git for Windows makes one, with each symlink as a text file."""
    for name in ("sdenv", "agents", "baselines", "scripts"):
        shutil.copytree(ROOT / name, tmp_path / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("agents", "baselines", "scripts"):
        (tmp_path / "sdenv" / name).unlink()
        (tmp_path / "sdenv" / name).write_text(f"../{name}")
    return tmp_path


def test_a_checkout_without_symlinks_imports(checkout):
    code = f"import sys; sys.path += {site.getsitepackages()}; from sdenv import baselines; print(baselines.__file__)"
    assert python(code, checkout, ["-S"]).stdout.decode().startswith(str(checkout))


def test_a_changed_helper_changes_the_cached_kernels(checkout):
    def result():
        value, hits = python(LOGARITHM, checkout, NUMBA_CACHE_DIR=str(checkout / "cache")).stdout.split()
        return float(value), int(hits)

    helper = checkout / "sdenv" / "kernels" / "runtime" / "simd.py"
    helper.parent.with_name("probe.py").write_text(PROBE)
    assert [result(), result()] == [(pytest.approx(np.log(4)), 0), (pytest.approx(np.log(4)), 1)]
    helper.write_text(helper.read_text("utf-8").replace("* 0.6931471805599453 +", "* 0.5 +"), "utf-8")
    assert result() == (pytest.approx(1), 0)
    assert len(list(checkout.rglob("*.kernel"))) == 1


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


PLAY = """
import gymnasium as gym, sdenv
from sdenv import baselines
for task, name, fields in ("Precoding", "wmmse-greedy", {}), ("Scheduling", "edf", {"traffic": "bursty", "users": 6}):
    env = gym.make(f"sdenv/{task}-v0", slots=3, **fields)
    evaluation = sdenv.evaluate([baselines.make(name, env)], episodes=2)
    print(evaluation[name]["se"], evaluation.dpc)
"""


def test_without_the_compiler_everything_runs_and_warns_once(capsys):
    exec(PLAY, {})
    run = python(PLAY, NUMBA_DISABLE_JIT="1")
    np.testing.assert_allclose(
        np.array(run.stdout.split(), float), np.array(capsys.readouterr().out.split(), float), 1e-5
    )
    assert run.stderr.count(b"cannot be compiled (ImportError: NUMBA_DISABLE_JIT") == 1


def test_a_kernel_that_fails_to_compile_gives_way_to_the_readable_one(monkeypatch):
    def se():
        env = make()
        return env.step(baselines.RINSP(env).predict(env.reset(seed=0)[0])[0])[1]

    expected = se()
    monkeypatch.setattr(Twin, "_broken", False)
    monkeypatch.setattr(precoding, "_design", compiling.kernel(lambda *_: object()))
    with pytest.warns(UserWarning, match="cannot be compiled"):
        assert se() == pytest.approx(expected)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_narrow_console_gets_every_table(encoding, tmp_path):
    words = ["evaluate", "--policies", "rzf", "--episodes", "2", "--no-bound", "--csv", "r.csv"]
    for arguments, expected in ((["list"], "wavelengths"), (words, "-----")):
        run = command(*arguments, cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": encoding}, encoding=encoding)
        assert (run.returncode, run.stderr, expected in run.stdout) == (0, "", True)
    assert "rzf" in (tmp_path / "r.csv").read_text()


def test_results_are_written_even_if_nobody_reads_the_output(tmp_path):
    words = ["evaluate", "--policies", "rzf", "--episodes", "2", "--no-bound", "--csv", tmp_path / "r.csv"]
    with subprocess.Popen([sys.executable, "-um", "sdenv.scripts", *words], stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert "rzf" in (tmp_path / "r.csv").read_text()
