"""PPO in the style of CleanRL, on Precoding's flat form.

With a discount of 0, the advantage is the reward less its prediction. Episodes of one slot bring new users sooner, and
with SameStep no step is spent on a reset.
"""

import gymnasium as gym
import torch
from torch import nn

import sdenv

torch.manual_seed(0)
envs = gym.make_vec("sdenv/PrecodingFlat-v1", num_envs=1024, slots=1, autoreset_mode="SameStep")
features, choices = envs.single_observation_space.shape[0], envs.single_action_space.shape[0]
net = nn.Sequential(nn.Linear(features, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, choices + 1))
log_std = nn.Parameter(torch.zeros(choices))
optimiser = torch.optim.Adam([*net.parameters(), log_std], lr=1e-3)


def think(obs):
    out = net(torch.as_tensor(obs))
    return torch.distributions.Normal(out[..., 1:], log_std.exp()), out[..., 0]


obs, _ = envs.reset(seed=0)
for _ in range(0, 500_000, envs.num_envs):
    with torch.no_grad():
        old, value = think(obs)
        action = old.sample()
    next_obs, reward, *_ = envs.step(action.numpy())
    reward = torch.as_tensor(reward, dtype=torch.float32)
    advantage = (reward - value) / (reward - value).std()
    for _ in range(4):
        new, value = think(obs)
        ratio = (new.log_prob(action) - old.log_prob(action)).sum(-1).exp()
        gain = torch.minimum(ratio * advantage, ratio.clamp(0.8, 1.2) * advantage)
        optimiser.zero_grad()
        (0.5 * (value - reward) ** 2 - gain).mean().backward()
        optimiser.step()
    obs = next_obs


class Mine:
    form = "sdenv/PrecodingFlat-v1"

    def predict(self, obs):
        return think(obs)[0].mean.detach().numpy(), None


print(sdenv.evaluate({"mine": Mine()}, "compact"))
