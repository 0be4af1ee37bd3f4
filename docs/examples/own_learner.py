"""A learner of your own: evolution strategies teach a linear scheduler proportional fairness, from nothing.

Run it with ``python own_learner.py``. It takes under a minute. For any other task, change FORM, SCENARIO and RULE.
"""

import gymnasium as gym
import numpy as np

import sdenv
from sdenv import baselines

FORM = "sdenv/SchedulingPerUser-v0"
SCENARIO = "cell-fair"
RULE = "pf"  # the baseline to compare with
PAIRS = 16  # each round tries this many changes of the weights, and the opposite of each
NOISE = 0.02  # the size of those changes
RATE = 0.015  # the size of the first step; later ones shrink


class Linear:
    """The same linear map for every user, so it fits any number of them."""

    form = FORM  # sdenv.evaluate plays it there

    def __init__(self, weights):
        self.weights = weights  # (features + 1, actions), or one such matrix for each lane

    def predict(self, obs):
        bias = self.weights[..., -1:, :]
        action = obs["users"] @ self.weights[..., :-1, :] + bias
        return action.clip(-1, 1), None


def returns(envs, policy, seeds):
    """Each lane's total reward over one episode."""
    obs, _ = envs.reset(seed=seeds)
    total = np.zeros(envs.num_envs)
    truncated = np.zeros(envs.num_envs, bool)
    while not truncated.all():
        obs, reward, _, truncated, _ = envs.step(policy.predict(obs)[0])
        total += reward
    return total


def train(rounds=150, seed=0):
    rng = np.random.default_rng(seed)
    envs = gym.make_vec(FORM, 2 * PAIRS, scenario=SCENARIO)
    weights = np.zeros((len(envs.unwrapped.feature_names) + 1, len(envs.unwrapped.action_names)))
    for done in range(rounds):
        changes = rng.standard_normal((PAIRS, *weights.shape))
        population = Linear(weights + NOISE * np.concatenate([changes, -changes]))

        # A change and its opposite meet the very same episode, which takes the channel's luck out
        seeds = rng.integers(2**62, size=PAIRS).tolist()
        total = returns(envs, population, seeds + seeds)
        lead = total[:PAIRS] - total[PAIRS:]

        direction = np.tensordot(lead, changes, 1) / (np.linalg.norm(lead) or 1)
        weights += RATE * (1 - done / rounds) * direction
        if done % 25 == 0:
            print(f"round {done}: mean return {total.mean():.0f}")
    return Linear(weights)


if __name__ == "__main__":
    rule = baselines.make(RULE, gym.make(FORM, scenario=SCENARIO))
    print(sdenv.evaluate({RULE: rule, "mine": train()}, SCENARIO, bound=False))
