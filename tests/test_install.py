"""Compilers, consoles and checkouts that are not as they are on a developer's machine."""

import os
import site
import subprocess
import sys

import numpy as np
import pytest
from checkouts import copy_checkout, python
from numba.core.errors import TypingError
from support import command, make

from sdenv import baselines
from sdenv.kernels import precoding
from sdenv.kernels.runtime import compiling


def test_a_checkout_without_symlinks_imports(tmp_path):
    checkout = copy_checkout(tmp_path)
    code = f"import sys; sys.path += {site.getsitepackages()}; from sdenv import baselines; print(baselines.__file__)"
    assert python(code, checkout, ["-S"]).stdout.decode().startswith(str(checkout))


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
    assert run.stderr.count(b"Warning: NUMBA_DISABLE_JIT is set") == 1


def first_reward(**keywords):
    env = make(**keywords)
    return env.step(baselines.RINSP(env).predict(env.reset(seed=0)[0])[0])[1]


def test_a_kernel_that_fails_to_compile_names_the_backend_that_works(monkeypatch):
    expected = first_reward()
    monkeypatch.setattr(precoding, "_design", compiling.kernel(lambda *_: object()))
    with pytest.raises(TypingError) as caught:
        first_reward()
    assert 'backend="numpy"' in caught.value.__notes__[0]
    assert first_reward(backend="numpy") == pytest.approx(expected)


def test_an_exception_in_a_kernel_reaches_the_user_every_time(monkeypatch):
    def fail(*_):
        raise IndexError("from the kernel")

    monkeypatch.setattr(precoding, "_design", fail)
    for _ in range(2):
        with pytest.raises(IndexError, match="from the kernel"):
            first_reward()


WITHOUT_NUMBA = """
import sys
sys.modules["numba"] = None
import gymnasium as gym, sdenv
from sdenv import baselines
for task in "Precoding", "Beamforming", "Scheduling", "Link", "Calibration", "Network":
    env = gym.make(f"sdenv/{task}-v0", slots=2, backend="numpy")
    env.reset(seed=0)
    env.step(env.action_space.sample())
try:
    gym.make("sdenv/Precoding-v0").reset(seed=0)
    print("played")
except ImportError as error:
    print(error)
"""


def test_where_numba_does_not_load_the_error_names_two_ways_that_work():
    message = python(WITHOUT_NUMBA).stdout.decode()
    assert "cannot load its kernels (import of numba" in message
    assert 'backend="numpy" or NUMBA_DISABLE_JIT=1' in message
    assert python(WITHOUT_NUMBA, NUMBA_DISABLE_JIT="1").stdout.split() == [b"played"]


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
