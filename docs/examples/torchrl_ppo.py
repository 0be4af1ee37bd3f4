"""TorchRL's PPO on Precoding's flat form. It needs `pip install torchrl`."""

import gymnasium as gym
import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torchrl.envs import ExplorationType, GymWrapper, set_exploration_type
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss

import sdenv

torch.manual_seed(0)
env = GymWrapper(gym.make_vec("sdenv/PrecodingFlat-v1", num_envs=256, slots=1, autoreset_mode="SameStep"))
env.set_seed(0)
features, choices = env.observation_spec["observation"].shape[-1], env.action_spec.shape[-1]
net = MLP(features, choices, num_cells=[64, 64])
head = torch.nn.Sequential(net, AddStateIndependentNormalScale(choices))
module = TensorDictModule(head, ["observation"], ["loc", "scale"])
actor = ProbabilisticActor(module, ["loc", "scale"], distribution_class=IndependentNormal, return_log_prob=True)
loss = ClipPPOLoss(
    actor, ValueOperator(MLP(features, 1, num_cells=[64, 64])), entropy_bonus=False, normalize_advantage=True
)
loss.make_value_estimator(gamma=0.0)
optimiser = torch.optim.Adam(loss.parameters(), lr=1e-3)

for _ in range(0, 300_000, 5 * 256):
    with torch.no_grad(), set_exploration_type(ExplorationType.RANDOM):
        batch = loss.value_estimator(env.rollout(5, actor, break_when_any_done=False)).reshape(-1)
    for _ in range(6):
        terms = loss(batch)
        optimiser.zero_grad()
        (terms["loss_objective"] + terms["loss_critic"]).backward()
        optimiser.step()


class Mine:
    form = "sdenv/PrecodingFlat-v1"

    def predict(self, obs):
        return net(torch.as_tensor(obs)).detach().numpy(), None


print(sdenv.evaluate({"mine": Mine()}, "compact"))
