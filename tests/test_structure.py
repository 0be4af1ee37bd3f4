"""Imports run one way, and the wheel holds the whole package under one name."""

import ast
import re
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter

from support import ROOT

from sdenv.tasks.registry import TASKS

# A module may import only those before it
LAYERS = [
    *("aliases", "limits", "directions", "own_code", "validation", "intervals", "progress"),
    *("phy", "features", "kernels", "backends", "files", "plots"),
    *("config", "scenario", "antenna", "randomness", "channels", "simulator", "mac"),
    *("tasks", "envs", "policy", "differentiable", "evaluation"),
    *("baselines", "checks", "agents", "policy_names", "benchmarking", "scripts"),
]
UPWARDS = {("config/scenario.py", "sdenv.antenna.array")}  # Scenario.array(), which imports it when it is called
KEYED = ("aliases", "limits", "kernels", "phy")
GEOMETRY = ("spacing", "phase_step", "element")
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
            if package == "sdenv" and (name, module) not in UPWARDS:
                # The package's own public names are for the layer on top
                assert LAYERS.index(target if target in LAYERS else "scripts") <= LAYERS.index(layer), (name, module)
                assert layer != "files" or target in ("aliases", "limits", "directions", "files"), (name, module)
            assert layer != "phy" or package not in ("gymnasium", "torch"), (name, module)


def test_no_modules_import_each_other_in_a_circle():
    graph = {
        f"sdenv.{name.removesuffix('.py').replace('/', '.')}": set(imports(path)) for name, path in SOURCES.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) >= len(graph)


def test_compiled_code_depends_only_on_what_its_cache_is_keyed_on():
    for name, path in SOURCES.items():
        for module in imports(path):
            if name.startswith(("kernels/", "phy/")):
                assert not module.startswith("sdenv") or module.split(".")[1] in KEYED, (name, module)
            else:
                assert not module.startswith(("numba", "sdenv.kernels.runtime.compiling")), (name, module)


def nodes(kind):
    for name, path in SOURCES.items():
        yield from ((name, node) for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, kind))


def test_no_module_reaches_into_anothers_private_names():
    # Of named tuples, os and Numba
    others_own = {
        "_replace",
        "_make",
        "_asdict",
        "_fields",
        "_exit",
        "_getvalue",
        "_cache",
    }
    for name, node in nodes(ast.Attribute):
        if re.match(r"_[a-z]", node.attr) and node.attr not in others_own:
            owner = ast.unparse(node.value)
            assert owner in ("self", "cls", "super()") or f"class {owner}" in SOURCES[name].read_text("utf-8"), name
    assert [name for name, node in nodes(ast.ImportFrom) if any(a.name.startswith("_") for a in node.names)] == []


def test_no_code_asks_for_a_tasks_name():
    def names_a_task(node):
        return any(isinstance(part, ast.Constant) and part.value in TASKS for part in ast.walk(node))

    assert [(name, node.lineno) for name, node in nodes(ast.Compare) if names_a_task(node)] == []
    assert [(name, node.lineno) for name, node in nodes(ast.Match) if names_a_task(node)] == []


def test_shared_code_imports_no_task():
    folders = tuple(f"sdenv.tasks.{name}" for name in TASKS)
    shared = ("config/", "mac/", "evaluation/", "policy", "differentiable", "checks", "scripts/sweep/", "envs/core")
    for name, path in SOURCES.items():
        if name.startswith(shared) or re.fullmatch(r"tasks/\w+\.py", name):
            assert [module for module in imports(path) if module.startswith(folders)] == [], name


def test_a_line_makes_one_assignment():
    doubles = [(name, node) for name, node in nodes(ast.Assign) if isinstance(node.value, ast.Tuple)]
    assert [(name, node.lineno) for name, node in doubles if isinstance(node.targets[0], ast.Tuple)] == []


def test_there_is_one_simulator():
    assert [name for name, node in nodes(ast.ClassDef) if node.name == "Simulator"] == ["differentiable.py"]


def test_nothing_above_the_antenna_knows_its_geometry():
    above = ("channels/", "simulator", "mac/", "tasks/", "envs/", "evaluation/", "baselines/", "phy/")
    assert [name for name, node in nodes(ast.Attribute) if name.startswith(above) and node.attr in GEOMETRY] == []


def test_the_drawing_matches_the_tree():
    drawing = (ROOT / "docs" / "architecture.md").read_text("utf-8").split("```")[1]
    drawn = [name for line in drawing.splitlines()[1:] for name in re.findall(r"(\w+)(?:/|\.py)", line[:44])]
    assert [name for name in drawn if name != "sdenv"] == LAYERS[::-1]
    assert set(LAYERS) == {name.split("/")[0].removesuffix(".py") for name in SOURCES}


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
