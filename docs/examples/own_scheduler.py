"""A scheduler of one's own: in each slot, the agent says how much a near deadline counts, and how much a long queue."""

import numpy as np
from gymnasium import spaces

import sdenv


class Steady:
    """The same two exponents in every slot."""

    grid = {"haste": [0, 0.5, 1, 1.5, 2], "size": [-1, -0.5, 0, 0.5, 1]}

    def __init__(self, env, haste=1, size=0.5):
        self.action = np.array([haste - 1, size])

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        lanes = obs["urgency"].shape[:-1]
        return np.broadcast_to(self.action, (*lanes, 2)), None


class OwnScheduler(sdenv.Task):
    """Users are selected greedily by the weights queue^size / (slots left)^haste. The action is haste - 1 and size."""

    default_scenario = "cell-xr"
    uses = ("mac", "streams", "precoder")  # with "mac" come traffic, rates, and Scheduling's rewards and figures
    baselines = {"steady": Steady}

    def spaces(self):
        seen = {"urgency": spaces.Box(0, 1, (self.scenario.users,)), **self.mac.observation_space}
        return spaces.Dict(seen), spaces.Box(-1, 1, (2,))

    def observe(self):
        return {"urgency": self.mac.waiting / self.mac.slots_left} | self.mac.observe()

    def play(self, actions):
        mac = self.mac
        haste = 1 + actions[:, :1].clip(-1, 1)  # (lanes, 1)
        size = actions[:, 1:].clip(-1, 1)
        weights = mac.waiting * (mac.queue + 0.1) ** size / mac.slots_left**haste  # (lanes, users)
        served = self.radio.select(weights)  # (lanes, subbands, users)
        return mac.serve(self.radio.precode(served))


sdenv.register_task(OwnScheduler)

if __name__ == "__main__":
    import gymnasium as gym

    from sdenv import baselines

    sdenv.check_task(OwnScheduler)
    sdenv.check_task(OwnScheduler, rates="nr")
    env = gym.make("sdenv/OwnScheduler-v0")
    print(sdenv.evaluate([baselines.make(name, env) for name in ("random", "steady")], episodes=12))
