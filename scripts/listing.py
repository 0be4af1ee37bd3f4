"""``sdenv list``, and the manual's tables of scenario fields: ``python -m sdenv.scripts.listing`` prints those."""

from collections.abc import Iterator
from typing import Literal, get_args, get_origin

from sdenv import baselines
from sdenv.config.fields import about
from sdenv.config.groups import GROUPS
from sdenv.config.presets import PRESETS
from sdenv.scripts import console
from sdenv.tasks.registry import TASKS
from sdenv.validation import Settings


def print_names() -> None:
    console.print_table(["preset", "what it is"], ((name, preset.summary) for name, preset in PRESETS.items()))
    tasks = {name: ", ".join(task for task in TASKS if name in baselines.names(task)) for name in baselines.names()}
    rows = [(name, tasks[name], ", ".join(baselines.registry.settings_of(name))) for name in tasks]
    console.print_table(["policy", "tasks", "settings"], [*rows, ("pretrained", ", ".join(TASKS), "")])
    for title, group in GROUPS.items():
        console.print_table([f"{title} field", "default", "meaning"], _fields(group))


def fields_markdown() -> str:
    lines = ["| Field | Default | Meaning |", "| --- | --- | --- |"]
    for title, group in GROUPS.items():
        lines.append(f"| **{title}** | | {group.__doc__} |")
        lines += [f"| `{name}` | {default} | {meaning} |" for name, default, meaning in _fields(group)]
    return "\n".join(lines)


def _fields(group: type[Settings]) -> Iterator[tuple[str, str, str]]:
    """Each field's name, default and meaning."""
    for name, field in group.model_fields.items():
        note = about(field)
        meaning = about(field).meaning
        if get_origin(field.annotation) is Literal:
            meaning += f": {', '.join(get_args(field.annotation))}"
        meaning += f" ({note.unit})" if note.unit else ""
        meaning += f". Needs {note.need.words}" if note.need else ""
        yield name, f"{field.default:g}" if isinstance(field.default, float) else str(field.default).lower(), meaning


if __name__ == "__main__":
    print(fields_markdown())
