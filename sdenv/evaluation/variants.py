"""The variants of a task that a policy's spaces give away: as it is, flattened, in a form, or behind a wrapper."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium import spaces
from gymnasium.wrappers import FlattenObservation, vector

from sdenv import limits
from sdenv.config.scenario import Scenario
from sdenv.envs.registration import VIEWS
from sdenv.envs.single import TaskEnv
from sdenv.envs.specs import marked_form
from sdenv.envs.vector import TaskVectorEnv
from sdenv.envs.views import View
from sdenv.tasks.abilities import HasSites
from sdenv.tasks.base import Task
from sdenv.tasks.rewards import is_function
from sdenv.validation import assignments, import_object

Wrap = Callable[[Any], Any]


class EnvFactory(NamedTuple):
    """How a policy meets the task."""

    build: Callable[[int], Any]  # an environment; only a ``native`` one has as many lanes as are asked for
    native: bool = False
    normalisers: Sequence[Any] = ()  # objects with ``normalize_obs``, from the inside out
    advice: str = ""  # for a policy that fails in its first slot


class Variant(NamedTuple):
    view: View
    wrappers: tuple[Wrap, ...] = ()
    options: Mapping[str, Any] = {}  # the form's

    @property
    def is_local(self) -> bool:
        """Whether each site is a lane."""
        return bool(self.options.get("per_site"))

    def seen_by(self, policy: Any) -> "Variant":
        """With one site to a lane, unless the ``policy`` or its class is central, or the options say otherwise."""
        local = {} if is_central(policy) else local_options(self.view.task)
        return self._replace(options={**local, **self.options})

    def single(self, scenario: Scenario) -> Any:
        """An environment of one episode at a time."""
        keywords = {**self.view._asdict(), **self.options}
        env: Any = TaskVectorEnv(1, scenario, **keywords) if self.is_local else TaskEnv(scenario, **keywords)
        for wrapper in self.wrappers:
            env = wrapper(env)
        return env

    def native(self, lanes: int, scenario: Scenario, **keywords: Any) -> TaskVectorEnv:
        """Without the wrappers."""
        return TaskVectorEnv(lanes, scenario, **self.view._asdict(), **self.options, **keywords)

    def factory(self, scenario: Scenario) -> EnvFactory:
        if self.wrappers:
            return EnvFactory(lambda _: self.single(scenario))
        # Nothing sees the form's reward here, so the reference's lanes can be saved
        unshaped = {"shaping": False} if "shaping" in self.view.options else {}
        variant = self._replace(options={**self.options, **unshaped})
        return EnvFactory(lambda lanes: variant.native(lanes, scenario), native=True)


def local_options(task: type[Task]) -> dict[str, Any]:
    """The options that show a policy one site and no more; none for a single cell."""
    return {"per_site": True} if issubclass(task, HasSites) else {}


def variants(task: type[Task], scenario: Scenario, holder: Any = None) -> list[Variant]:
    """Those that ``holder``, a policy or an environment, could have. A flat form is version 0 unless it says so."""
    plain = View(task)
    found = [Variant(plain), Variant(plain, (FlattenObservation,))]
    marked = marked_variant(holder, task, scenario)
    found += [marked] if marked else []
    found += [flat_variant(task, scenario, version) for version in range(len(task.flat_forms))]
    for version in range(len(task.per_user_forms)):
        per_user = View(task, per_user_version=version)
        found += [Variant(per_user), Variant(per_user, (FlattenObservation,))]
    if local := local_options(task):
        found += [Variant(one.view, options=local) for one in found if not one.wrappers]
        found.append(Variant(plain, (vector.FlattenObservation,), local))
    for wrapper in map(import_object, task.known_wrappers):
        found += [Variant(plain, (wrapper,)), Variant(plain, (wrapper, FlattenObservation))]
    return found


def flat_variant(task: type[Task], scenario: Scenario, version: int) -> Variant:
    """Saved models of a version 0 that is gone play on version 1. They had no fairness under a reward function."""
    if version in task.flat_versions():
        return Variant(View(task, version))
    view = View(task, 1)
    lacked_fairness = "fairness" in view.options and is_function(scenario.reward)
    return Variant(view, options={"fairness": 0} if lacked_fairness else {})


def marked_variant(holder: Any, task: type[Task], scenario: Scenario) -> Variant | None:
    """The form that ``holder``'s action space came from, if ``task`` has such a one."""
    mark = marked_form(holder)
    if mark is None or mark.version >= len(task.per_user_forms if mark.names else task.flat_forms):
        return None
    if mark.names:
        variant = Variant(View(task, per_user_version=mark.version))
    else:
        variant = flat_variant(task, scenario, mark.version)
    fits = mark.options.keys() <= set(variant.view.options)
    return variant._replace(options={**variant.options, **mark.options}) if fits else None


def check_features(holder: Any, variant: Variant, scenario: Scenario) -> None:
    """Refuse a per-user form whose features are not those that ``holder`` was trained on, even if they are as many."""
    mark = marked_form(holder)
    if mark is not None and mark.names and variant.view.per_user_version is not None:
        variant.view.form_class.check_names(mark.names, scenario)


def named_variant(name: str) -> Variant:
    """From a form's id, with any ``@option=value`` after it."""
    env_id, *words = name.split("@")
    env_id = env_id.rpartition(":")[2]  # workers name the module that registers it
    forms = {known: view for known, view in VIEWS.items() if view.is_form}
    if env_id not in forms:
        raise limits.unknown("form", env_id, forms)
    options = assignments(words, f"{env_id}@")
    accepted = forms[env_id].options
    for option in options:
        if option not in accepted:
            raise limits.unknown(f"option of {env_id}", option, accepted or ["(it has none)"])
    return Variant(forms[env_id], options=options)


def own_form(policy: Any) -> str | None:
    """The form's id that a policy, or its class, names in ``form``; other text there is ignored."""
    form = getattr(policy, "form", None)
    return form if isinstance(form, str) and re.search(r"Flat|PerUser|/.*-v\d", form) else None


def is_central(policy: Any) -> bool:
    return bool(getattr(policy, "central", False))


def form_advice(name: str, task: type[Task]) -> str:
    """For a policy that names no form, and fails on the task itself."""
    forms = [env_id for env_id, view in VIEWS.items() if view.task is task and view.is_form]
    newest = {env_id.rpartition("-v")[0]: env_id for env_id in forms}
    if not newest:
        return ""
    attributes = " or ".join(f'form = "{env_id}"' for env_id in newest.values())
    return (
        f"Policy {name!r} was given the {task.name} task itself. If it was written for a form of it, say so with an "
        f"attribute: {attributes}"
    )


def exact_variant(holder: Any, task: type[Task], scenario: Scenario) -> Variant | None:
    """The variant whose spaces are those of ``holder``, a policy or an environment."""
    if not isinstance(getattr(holder, "observation_space", None), spaces.Space):
        return None
    wanted = lane_spaces(holder)
    candidates = variants(task, scenario, holder)
    return next((variant for variant in candidates if lane_spaces(variant.single(scenario)) == wanted), None)


def space_sizes(holder: Any) -> tuple[Any, ...]:
    """The shapes of the observations and of the actions, without their bounds."""
    return tuple(map(_size, lane_spaces(holder)))


def describe_spaces(holder: Any) -> str:
    return "observations {} and actions {}".format(*space_sizes(holder))


def lost_wrappers(name: str, problem: str) -> ValueError:
    """The error for a model that would not play as it was trained."""
    return ValueError(
        f"it {problem}, so it would not play as it was trained; wrap={{{name!r}: f}} plays it behind f(env)"
    )


def lane_spaces(holder: Any) -> tuple[Any, Any]:
    """The observation and action space of one lane."""
    prefix = "single_" if isinstance(holder, gym.vector.VectorEnv) else ""
    return getattr(holder, f"{prefix}observation_space", None), getattr(holder, f"{prefix}action_space", None)


def _size(space: Any) -> Any:
    if isinstance(space, spaces.Dict):
        return {key: _size(part) for key, part in space.items()}
    return int(space.n) if isinstance(space, spaces.Discrete) else getattr(space, "shape", None)
