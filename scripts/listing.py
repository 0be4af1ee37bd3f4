"""``sdenv list``, and the manual's tables of presets and fields: ``python -m sdenv.scripts.listing docs/tables``."""

import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from sdenv import baselines
from sdenv.baselines.registry import factory_of, settings_of
from sdenv.config.fields import about
from sdenv.config.groups import GROUPS
from sdenv.config.presets import PRESETS
from sdenv.config.scenario import Scenario
from sdenv.scripts import console
from sdenv.tasks.registry import TASKS, quiet_scenario, task_class


def print_names() -> None:
    console.print_table(["preset", "what it is"], ((name, preset.summary) for name, preset in PRESETS.items()))
    rows = []
    for name in baselines.names():
        tasks = [task for task in TASKS if name in baselines.names(task)]
        rows.append((name, ", ".join(tasks), _settings(name, tasks[0])))
    console.print_table(["policy", "tasks", "settings"], [*rows, ("pretrained", ", ".join(TASKS), "anyway")])
    for title, group in GROUPS.items():
        console.print_table([f"{title} field", "default", "meaning"], _fields(group.model_fields))


def print_task(task: str) -> None:
    kind = task_class(task)
    console.print_table(["policy", "settings"], ((name, _settings(name, task)) for name in baselines.names(kind)))
    fields = kind.scenario_class.model_fields
    own = {name: field for name, field in fields.items() if name in kind.uses or name not in Scenario.model_fields}
    if own:
        usual = quiet_scenario(kind, None, {})
        rows = [(name, _shown(getattr(usual, name)), meaning) for name, _, meaning in _fields(own)]
        console.print_table([f"{kind.name} field", "default", "meaning"], rows)
    print(f"Default scenario: {kind.default_scenario}")
    print(f"Rewards: {', '.join(['se', *kind.rewards])}")
    print(f"Further metrics: {', '.join(kind.metrics) or 'none'}")


def manual_tables() -> dict[str, str]:
    """Markdown, by the name of its file."""
    fields = ["| Field | Default | Meaning |", "| --- | --- | --- |"]
    for title, group in GROUPS.items():
        fields.append(f"| **{title}** | | {group.__doc__} |")
        fields += [f"| `{name}` | {default} | {meaning} |" for name, default, meaning in _fields(group.model_fields)]
    presets = ["| Preset | What it is | Fields that differ from the defaults |", "| --- | --- | --- |"]
    for name, preset in PRESETS.items():
        changes = ", ".join(f"`{field}={value}`" for field, value in preset.fields.items())
        presets.append(f"| `{name}` | {preset.summary} | {changes} |")
    return {"fields.md": "\n".join(fields) + "\n", "presets.md": "\n".join(presets) + "\n"}


def _settings(policy: str, task: str) -> str:
    return ", ".join(settings_of(factory_of(policy, task_class(task))))


def _fields(fields: Mapping[str, FieldInfo]) -> Iterator[tuple[str, str, str]]:
    """Each field's name, default and meaning."""
    for name, field in fields.items():
        note = about(field)
        meaning = note.meaning
        if note.unit:
            meaning += f" ({note.unit})"
        if get_origin(field.annotation) is Literal:
            meaning += f". One of {', '.join(map(str, get_args(field.annotation)))}"
        if note.need:
            meaning += f". Needs {note.need.words}"
        yield name, _shown(field.default), meaning


def _shown(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


if __name__ == "__main__":
    for file, table in manual_tables().items():
        Path(sys.argv[1], file).write_text(table, "utf-8")
