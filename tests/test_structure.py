"""Imports run one way, and the wheel holds the whole package under one name."""

import ast
import subprocess
import sys
import tomllib

import pytest
from support import ROOT

# A module may import only those before it
LAYERS = [
    "aliases",
    "limits",
    "validation",
    "physics",
    "files",
    "antenna",
    "presets",
    "scenario",
    "randomness",
    "channels",
    "simulator",
    "envs",
    "policy",
    "differentiable",
    "evaluation",
    "plots",
    "baselines",
    "agents",
    "scripts",
]
# Drawing is loaded on demand, by the objects that are drawn
ON_DEMAND = {("envs/viewer.py", "sdenv.plots.scene"), ("evaluation/results.py", "sdenv.plots.evaluation")}
SOURCES = {
    path.relative_to(ROOT).as_posix().removeprefix("sdenv/"): path
    for folder in ("sdenv", "baselines", "agents", "scripts")
    for path in (ROOT / folder).rglob("*.py")
    if path != ROOT / "sdenv" / "__init__.py"
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"sdenv.{alias.name}" for alias in node.names) if node.module == "sdenv" else [node.module]


def test_imports_run_one_way():
    for name, path in SOURCES.items():
        layer = name.split("/")[0].removesuffix(".py")
        for module in imports(path):
            package, target, *_ = [*module.split("."), ""]
            if package == "sdenv" and (name, module) not in ON_DEMAND:
                # The package's own public names are for the layer on top
                assert LAYERS.index(target if target in LAYERS else "scripts") <= LAYERS.index(layer), (name, module)
            assert layer != "physics" or package not in ("gymnasium", "torch"), (name, module)


def test_stepping_loads_neither_torch_nor_matplotlib():
    code = (
        "import sys, gymnasium as gym, sdenv.baselines; env = gym.make('sdenv/Precoding-v0'); "
        "env.step(sdenv.baselines.WMMSE(env).predict(env.reset()[0])[0]); "
        "print({'torch', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {".".join(["sdenv", *name.split("/")[:-1]]) for name in SOURCES}


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    from numba.core import caching

    from sdenv.physics.kernels.compiling import kernel

    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert kernel(lambda x: x + 1)(1) == pytest.approx(2)
