"""Small tasks as a user would write them, with public names only."""

import numpy as np
from gymnasium import spaces

import sdenv


class Jammed(sdenv.Scenario):
    jammed_share: float = 0.25
    bands: tuple[int, ...] = (1, 2)


class Margin(sdenv.FlatForm):
    """One number, which moves the choice from the weakest user to the strongest."""

    def sizes(self):
        return 1, 1

    def describe(self, observation):
        self.order = observation.argsort(-1)
        return observation.mean(-1, keepdims=True)

    def task_actions(self, actions):
        place = ((actions + 1) / 2 * (self.order.shape[1] - 1)).round().astype(int)
        return np.take_along_axis(self.order, place, -1)[:, 0]


class Strongest:
    def predict(self, obs):
        return obs.argmax(-1), None


def unjammed(info, scenario):
    return info["se"] * (1 - scenario.jammed_share)


class PickOne(sdenv.Task):
    """One user is served in each slot, unless a jammer strikes."""

    scenario_class = Jammed
    default_scenario = {"users": 3, "elements": 4, "subcarriers": 1, "slots": 6, "shadowing_db": 10.0}
    rewards = {"unjammed": unjammed}
    metrics = {"jammed": lambda info: info["jam"]}
    baselines = {"strongest": Strongest}
    flat_forms = (Margin,)

    def spaces(self):
        return spaces.Box(0, 1, (self.scenario.users,)), spaces.Discrete(self.scenario.users)

    def observe(self):
        gain = (np.abs(self.radio.known_channel) ** 2).sum((1, 3))
        return np.log10(1 + gain).clip(0, 5) / 5

    def play(self, actions):
        served = np.arange(self.scenario.users) == actions[:, None]
        jam = self.radio.random("jammer").uniform() < self.scenario.jammed_share
        return self.radio.send(self.radio.precode(served), airtime=1 - jam) | {"jam": jam}

    def blank_info(self):
        return super().blank_info() | {"jam": np.zeros(self.lanes, bool)}
