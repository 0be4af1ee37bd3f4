"""Every example in the README and the manual runs, and every link leads somewhere."""

import gc
import inspect
import re
import shlex
import shutil
import sys
from functools import partialmethod

import pytest
from stable_baselines3 import PPO
from support import ROOT, SHIPPED, make, public_methods
from typer.main import get_command
from typer.testing import CliRunner

import sdenv
from sdenv import agents, baselines, differentiable
from sdenv.scripts.listing import manual_tables
from sdenv.scripts.main import app
from sdenv.tasks.registry import TASKS

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
TOO_LONG = ("demo", "bench", "benchmark", "results", "reproduce", "design")  # only their flags are checked
SHORTER = {"train": ["--steps", "1"], "evaluate": ["--episodes", "2", "--set", "slots=11", "--warm-up", "0"]}


def briefly(*arguments, evaluate=sdenv.evaluate, **keywords):
    return evaluate(*arguments, **keywords | {"episodes": 2})


def with_one_round(code):
    """Of any training."""
    return re.sub(r"\b\d00_000\b", "1", code)


@pytest.mark.usefixtures("own_registry")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sdenv, "evaluate", briefly)
    monkeypatch.setattr(PPO, "__init__", partialmethod(PPO.__init__, n_steps=64))
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    shutil.copytree(ROOT / "docs" / "examples", tmp_path, dirs_exist_ok=True)
    shutil.copy(SHIPPED / "munich_sites.npz", tmp_path / "city.npz")  # in place of a run of Sionna RT
    names = {}  # a page's examples may build on each other
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        if named := re.match(r"# (\w+\.(py|toml))\n", code):
            (tmp_path / named[1]).write_text(re.sub(r"(episodes|steps) = \d+", r"\1 = 2", code))
        elif language == "python":
            exec(with_one_round(code), names)
        for line in re.findall(r"^sdenv .*", code, re.M) if language == "sh" else ():
            name, *flags = shlex.split(line, comments=True)[1:]
            if name in TOO_LONG:
                assert get_command(app).commands[name].make_context(name, flags)
            else:
                result = CliRunner().invoke(app, [name, *flags, *SHORTER.get(name, [])], catch_exceptions=False)
                assert result.exit_code == 0, result.output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]+)#?([\w-]*)\)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.filterwarnings("ignore:::minari.*", "ignore:::torch.*", "ignore:Implicitly cleaning up")
@pytest.mark.parametrize("name", ["own_ppo", "torchrl_ppo", "minari_data"])
def test_recipes_run(name, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.setattr(sdenv, "evaluate", briefly)
    exec(with_one_round((ROOT / "docs" / "examples" / f"{name}.py").read_text("utf-8")), {})
    gc.collect()  # Minari leaves its scratch folders to the collector, which warns


def test_the_tables_of_fields_and_presets_are_the_codes():
    for name, table in manual_tables().items():
        assert (ROOT / "docs" / "tables" / name).read_text("utf-8") == table, "see scripts/listing.py"


@pytest.mark.parametrize("task", TASKS)
def test_each_task_has_a_page_of_one_shape_that_names_all_its_observations(task):
    page = (ROOT / "docs" / f"{task}.md").read_text("utf-8")
    assert re.findall(r"^## (.*)", page, re.M) == ["Observation", "Action", "Reward", "Baselines", "Example"]
    assert "![" in page.split("## ")[0]
    fields = {"scenario": "cell-xr", "sounding": 2, "rates": "nr"} if task in ("scheduling", "link") else {}
    named = set(re.findall(r"`(\w+)`", page.split("## ")[1])) | ({"urgent", "delay"} if task == "network" else set())
    assert make(task.capitalize(), **fields).observation_space.keys() <= named


def test_the_manual_stays_short():
    assert sum(len(page.read_text("utf-8").split()) for page in PAGES if page.name != "CHANGELOG.md") < 30_000


@pytest.mark.parametrize("module", [sdenv, baselines, agents, differentiable], ids=lambda module: module.__name__)
def test_public_docstrings_explain_every_argument(module):
    for name in module.__all__:
        item = getattr(module, name)
        for part in [item, *public_methods(item).values()]:
            arguments = set(inspect.signature(part).parameters) - {"self"}
            arguments = {word for word in arguments if not word.startswith("_")}  # sdenv itself passes those
            if module is agents and inspect.isclass(item):  # the rest is Stable-Baselines3's own interface
                arguments &= {"width", "depth", "guides", "envs"}
            elif part is sdenv.Scenario:  # its table is tested above
                arguments = set()
            assert [word for word in arguments if not re.search(rf"\b{word}(:|``)", part.__doc__ or "")] == [], part
