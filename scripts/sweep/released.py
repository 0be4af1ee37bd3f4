"""The baselines with the defaults of release 0.3, so that the manifests of that time repeat their figures.

The oracles, `tune`, and a network's ``error_db`` under large flaws do not repeat.
"""

from typing import Any

from sdenv import baselines
from sdenv.baselines.registry import factory_of, settings_of
from sdenv.config.scenario import Scenario
from sdenv.envs.layers import task_of
from sdenv.policy import is_built_in
from sdenv.policy_names import PRETRAINED, Resolved, resolve
from sdenv.progress import Progress


def released_policy(spec: str, env: Any, progress: Progress) -> Resolved:
    """As `resolve`. That release took the nearest shipped agent on any scenario."""
    return resolve(f"{PRETRAINED}@anyway" if spec.lower() == PRETRAINED else spec, env, progress, released_rule)


def released_rule(name: str, env: Any, **given: Any) -> Any:
    """As `baselines.make`."""
    task = task_of(env)
    rule: Any = factory_of(name, type(task))
    if not is_built_in(rule) or rule.is_oracle:
        return baselines.make(name, env, **given)
    if hasattr(rule, "rule_parameters"):
        from sdenv.agents.migration import released_parameters

        return rule(env, defaults=rule.rule_parameters(**released_parameters(name)), **given)
    old = rule.usual_settings(type(task), task.scenario) | _changed_since(name, task.scenario)
    return baselines.make(name, env, **{key: value for key, value in old.items() if key in settings_of(rule)} | given)


def _changed_since(name: str, scenario: Scenario) -> dict[str, Any]:
    """Where they were not the values that a tuning simulation starts from today."""
    s = scenario
    if name in ("max-weight", "m-lwdf", "edf"):
        return {"exponent": 0.25 if s.has_deadlines else 1, "queue": 0}
    if name in ("selfish", "reuse", "priced", "priced-wmmse"):
        return {"headroom_db": 0, "factor": 3, "alpha": 0.875 * (s.fairness or 0)}
    return {"threshold": 1, "streams": 6} if name == "sus" and not s.has_queues else {}
