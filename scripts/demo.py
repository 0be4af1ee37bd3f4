"""``sdenv demo``: an agent that is trained on the spot, beside the baselines."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sdenv import agents, baselines, evaluate
from sdenv.envs.vector import make_vector
from sdenv.scripts import console

_TRAINING: dict[str, Any] = {"algo": "gradient", "steps": 200_000, "learning_rate": 0.02, "width": 16, "depth": 3}
_RIVALS = ("rinsp", "mrt", "zf", "sp", "insp", "rzf", "fixed", "wmmse", "greedy", "exhaustive")
_EXPLANATION = """
SE is the users' total rate. The agent began with random weights, and had only the reward to go by.
sp and insp are superdirective as if the metal were perfect, so here their power goes into heat.
rinsp counts that loss, but eight nulls cost it much: the best policies serve fewer users.
The manual's page "The ideas" (docs/concepts.md) explains every name."""


def run_demo(out: Path | None, seed: int) -> None:
    """Train an agent in ``out``, or in a temporary folder, and print its evaluation beside the baselines."""
    print("Training an agent on 'compact': 20 elements a quarter wavelength apart, 8 users, copper loss.", flush=True)
    env = make_vector("precoding", 1, "compact", slots=5)
    with TemporaryDirectory() as scratch, console.progress() as progress:
        agent = agents.train(out or scratch, "compact", seed=seed, progress=progress, **_TRAINING)
        policies = {name: baselines.make(name, env) for name in _RIVALS} | {"agent": agent}
        evaluation = evaluate(policies, env.scenario, episodes=500, seed=seed, progress=progress)
    print(evaluation)
    print(_EXPLANATION)
