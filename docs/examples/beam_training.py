"""A task of one's own: the channels are hidden, and the base station learns of them only by probing beams."""

import numpy as np
from gymnasium import spaces
from pydantic import Field

import sdenv


class Probing(sdenv.Scenario):
    codebook: int = Field(32, ge=1, le=1024, description="Beams in the codebook, evenly spread from 0° to 180°")
    probes: int = Field(2, ge=1, description="Beams that are probed in each slot")
    probe_overhead: float = Field(0.02, ge=0, lt=1, description="The share of a slot that each probe takes")


class Sweep:
    """Probe every beam once, far apart at first. Then go by age, and by strength too if there is any ``focus``."""

    grid = {"focus": [0, 2, 4, 8, 16, 32]}

    def __init__(self, env, focus=8):
        self.focus = focus
        self.first_round = np.arange(env.unwrapped.scenario.codebook) * 0.618 % 1

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        strength = obs["power"].max(axis=-2)
        urgency = np.log(obs["age"]) + self.focus * (strength - 1)
        never_heard = obs["age"] == 1
        return np.where(never_heard, self.first_round, urgency / 50), None


class BeamTraining(sdenv.Task):
    """The action scores the codebook's beams, and the best-scored ones are probed. Users report the power they hear."""

    scenario_class = Probing
    default_scenario = {"subcarriers": 1, "correlation": 0.95, "streams": 4}
    uses = ("streams",)
    metrics = {"outage": lambda info: (info["rate"] < 0.5).mean(axis=-1)}
    baselines = {"sweep": Sweep}

    def prepare(self):
        s = self.scenario
        if s.probes > s.codebook or s.probes * s.probe_overhead >= 1:
            raise ValueError(f"probes={s.probes} is more than the codebook or the slot holds")
        beams = self.radio.response(np.linspace(0, 180, s.codebook)).conj()
        beams /= np.linalg.norm(beams, axis=-1, keepdims=True)
        self.codebook = beams.swapaxes(0, 1)  # (beams, subcarriers, elements)

    def spaces(self):
        s = self.scenario
        seen = {"power": spaces.Box(0, 1, (s.users, s.codebook)), "age": spaces.Box(0, 1, (s.codebook,))}
        return spaces.Dict(seen), spaces.Box(-1, 1, (s.codebook,))

    def begin(self):
        s = self.scenario
        self.snr = np.zeros((self.lanes, s.users, s.codebook))  # as last heard, with the whole budget on one beam
        self.age = np.full((self.lanes, s.codebook), s.slots)  # in slots

    def observe(self):
        level = np.log10(1 + self.snr) / 5
        return {"power": level.clip(0, 1), "age": (self.age / self.scenario.slots).clip(0, 1)}

    def play(self, actions):
        s = self.scenario
        self.probe(np.argsort(-actions, axis=-1, kind="stable")[:, : s.probes])
        best = self.snr.argmax(axis=-1)  # each user's beam
        beams = self.beams_of(best) * self.schedule(best)[:, None, :, None]
        return self.radio.send(beams, airtime=1 - s.probes * s.probe_overhead)

    def advance(self):
        self.age += 1

    def beams_of(self, indices):
        """(lanes, subcarriers, count, elements) for codebook ``indices`` (lanes, count)."""
        return self.codebook[indices].swapaxes(1, 2)

    def probe(self, chosen):
        amplitude = self.radio.receive(self.beams_of(chosen))  # (lanes, subcarriers, users, probes), over the noise
        heard = amplitude + self.radio.random("probes").complex_normal(*amplitude.shape[1:])
        snr = self.scenario.probes * (np.abs(heard) ** 2).mean(axis=1)  # the probes shared the budget
        np.put_along_axis(self.snr, chosen[:, None, :], snr, axis=-1)
        np.put_along_axis(self.age, chosen, 0, axis=-1)

    def schedule(self, best):
        """Who is served (lanes, users): strong users first, unless their beams would disturb the chosen ones."""
        lanes = np.arange(self.lanes)
        gain = np.take_along_axis(self.snr, best[:, None, :], axis=-1)  # [lane, u, j]: user u from user j's beam
        signal = gain.diagonal(axis1=1, axis2=2)
        disturbance = np.ones_like(signal)
        served = np.zeros(signal.shape, bool)
        for _ in range(self.scenario.streams):
            sinr = np.where(served, 0, signal / disturbance)
            user = sinr.argmax(axis=-1)
            worthwhile = sinr[lanes, user] > 10
            served[lanes, user] |= worthwhile
            disturbance += worthwhile[:, None] * (gain[lanes, :, user] + gain[lanes, user, :])
        return served


sdenv.register_task(BeamTraining)

if __name__ == "__main__":
    import gymnasium as gym

    from sdenv import baselines

    sdenv.check_task(BeamTraining)
    env = gym.make("sdenv/BeamTraining-v0")
    tuned = baselines.make("sweep", env, **baselines.tune("sweep", env))
    print(sdenv.evaluate([baselines.make("random", env), tuned]))
