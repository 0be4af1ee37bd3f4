"""The ways in which a task can be shown, and the forms and wrappers that each is built from."""

from typing import Any, NamedTuple, cast

from sdenv import limits
from sdenv.config.scenario import Scenario
from sdenv.tasks.abilities import HasSites
from sdenv.tasks.base import Task
from sdenv.tasks.batch import Batch
from sdenv.tasks.form import Form, checked_flag
from sdenv.tasks.per_site import PerSite
from sdenv.tasks.per_user.padding import Padded
from sdenv.tasks.per_user.whole import WholeNetwork
from sdenv.tasks.registry import TaskLike, make_batch, task_class
from sdenv.tasks.shaping import Shapeable, Shaped


class Setup(NamedTuple):
    batch: Batch
    form: Form  # as the learner meets it
    inner: Form  # before any wrapper


class View(NamedTuple):
    """A task as it is, or in one version of its flat or its per-user form."""

    task: type[Task]
    flat_version: int | None = None
    per_user_version: int | None = None

    @classmethod
    def of(cls, task: TaskLike, flat_version: int | None = None, per_user_version: int | None = None) -> "View":
        kind = task_class(task)
        if flat_version is not None and per_user_version is not None:
            raise ValueError("give flat_version or per_user_version, not both")
        _check_version(kind, "flat", flat_version, kind.flat_versions())
        _check_version(kind, "per-user", per_user_version, list(range(len(kind.per_user_forms))))
        return cls(kind, flat_version, per_user_version)

    @classmethod
    def all_of(cls, task: type[Task]) -> list["View"]:
        flat = [cls(task, flat_version=version) for version in task.flat_versions()]
        return [cls(task), *flat, *(cls(task, per_user_version=version) for version in range(len(task.per_user_forms)))]

    @property
    def version(self) -> int | None:
        """Of its form, whichever kind that is."""
        return self.per_user_version if self.flat_version is None else self.flat_version

    @property
    def is_form(self) -> bool:
        return self.form_class is not Form

    @property
    def form_class(self) -> Any:
        if self.per_user_version is not None:
            return self.task.per_user_forms[self.per_user_version]
        return Form if self.flat_version is None else self.task.flat_forms[self.flat_version]

    @property
    def options(self) -> tuple[str, ...]:
        """The keywords of ``gym.make`` that are the form's or its wrappers', and no scenario's."""
        shaping = ("shaping",) if issubclass(self.form_class, Shapeable) else ()
        per_site = ("per_site",) if issubclass(self.task, HasSites) else ()
        return *shaping, *self.form_class.options, *per_site

    def set_up(
        self, options: dict[str, Any], scenario: Scenario, lanes: int, backend: str, larger: Form | None = None
    ) -> Setup:
        """A per-user form is padded to the sizes of a ``larger`` inner one."""
        is_shaped = issubclass(self.form_class, Shapeable) and checked_flag("shaping", options.get("shaping", True))
        per_site = checked_flag("per_site", options.get("per_site", False))
        batch = make_batch(self.task, scenario, lanes, backend, 2 if is_shaped else 1)
        own_options = {name: options[name] for name in self.form_class.options if name in options}
        form = inner = self.form_class(batch.task, **own_options)
        if larger is not None:
            form = Padded(form, larger)
        if per_site != inner.lanes_are_sites:
            form = PerSite(form) if per_site else WholeNetwork(form)
        if is_shaped:
            form = Shaped(form, cast(Shapeable, inner).shaping())
        return Setup(batch, form, inner)


def _check_version(task: type[Task], kind: str, version: int | None, versions: list[int]) -> None:
    if version is None:
        return
    if not versions:
        raise ValueError(f"the {task.name} task has no {kind} form")
    limits.whole_number(f"{kind.replace('-', '_')}_version", version, versions[0], versions[-1])
