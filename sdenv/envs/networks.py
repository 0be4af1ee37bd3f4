"""The public ways into a network, beside Gymnasium's."""

import importlib.util
from typing import TYPE_CHECKING, Any

from sdenv import limits
from sdenv.channels.drops import Drop
from sdenv.channels.traced_sites import TracedDrop
from sdenv.config.deployment import KINDS
from sdenv.config.scenario import Scenario, ScenarioLike
from sdenv.envs.vector import TaskVectorEnv
from sdenv.envs.views import View
from sdenv.randomness import seeded_keys
from sdenv.simulator import open_deployment
from sdenv.tasks.form import checked_flag
from sdenv.tasks.network.task import Network

if TYPE_CHECKING:
    from sdenv.envs.parallel import ParallelSites


def parallel_env(
    scenario: "ScenarioLike | None" = None, flat: bool = False, per_user: bool = False, **fields: Any
) -> "ParallelSites":
    """The network task in PettingZoo's parallel API, with the agents ``site_0``, ``site_1``, … and ``state()``.

    A seed gives the episode that it gives in ``sdenv/Network-v0``.

    Args:
        scenario: A preset's name, a TOML file, a dict or a `Scenario`; by default ``road``.
        flat: Whether each site has the few observations and knobs of ``sdenv/NetworkFlat-v1``.
        per_user: Whether each site has the features and actions of ``sdenv/NetworkPerUser-v0``.
        **fields: Scenario fields, and ``randomise``, ``render_mode``, ``backend`` or the flat form's ``shaping``.
    """
    if importlib.util.find_spec("pettingzoo") is None:
        raise ImportError("sdenv.parallel_env needs PettingZoo; install sdenv's 'pettingzoo' extra")
    if "autoreset_mode" in fields:
        raise ValueError("a PettingZoo environment never resets itself, so leave out autoreset_mode")
    from sdenv.envs.parallel import ParallelSites

    if checked_flag("flat", flat) & checked_flag("per_user", per_user):
        raise ValueError("flat and per_user are two forms; choose one")
    view = View(Network, flat_version=1 if flat else None, per_user_version=0 if per_user else None)
    return ParallelSites(TaskVectorEnv(1, scenario, **view._asdict(), per_site=True, **fields))


def drop_users(scenario: ScenarioLike = "road", seed: int = 0, **overrides: Any) -> Drop | TracedDrop:
    """The sites, the users and the large-scale losses of an episode, without its antennas or fading.

    The record has ``loss_db``, ``azimuth_deg``, ``zenith_deg``, ``distance_m`` and ``los``, each (sites, all users);
    ``site_position_m`` and ``user_position_m`` with rows of x, y and height; and each user's ``serving_site`` and
    ``indoor``. That of a traced deployment has ``loss_db``, ``serving_site``, the positions if the file has them, and
    each user's ``receiver`` in the file and ``departure_deg``.

    Args:
        scenario: A preset's name, a TOML file, a dict or a `Scenario` that has a ``deployment``.
        seed: The drop is that of an environment after ``reset(seed=seed)``.
        **overrides: Scenario fields.
    """
    resolved = Scenario.of(scenario, **overrides)
    if not resolved.is_deployed:
        raise ValueError(f"drop_users needs a deployment: {KINDS}, not 'none'")
    key = seeded_keys(limits.whole_number("seed", seed, 0, 2**128), 1)[0]
    return open_deployment(resolved).drop(key)
