"""Each task's best rule, or a better one, as a few lines on the names and numbers of its per-user form alone."""

import numpy as np
from scipy.special import log_expit

KNOBS = np.linspace(-1, 1, 801)


class HandSet:
    def __init__(self, env):
        env = env.unwrapped
        self.features = env.feature_names
        self.columns = env.view.form_class.action_table(env.scenario)

    def predict(self, observation):
        features = dict(zip(self.features, np.moveaxis(observation["users"], -1, 0), strict=True))
        quantities = self.quantities(features)
        zero = np.zeros(observation["active"].shape)
        knobs = [np.interp(quantities.get(name, 0) + zero, map_(KNOBS), KNOBS) for name, map_ in self.columns.items()]
        return np.stack(knobs, -1), None


class Greedy(HandSet):
    form = "sdenv/PrecodingPerUser-v0"

    def quantities(self, f):
        return {}


class Fair(HandSet):
    form = "sdenv/SchedulingPerUser-v0"

    def quantities(self, f):
        return {
            "weight": -0.25 * f["average_rate"] - 0.2 * f["settled_rate"] + 0.15 * f["overlap"] - 0.045 * f["gain"],
            "satiety": 0.4 * f["average_rate"] + f["cell_average_rate"] + 0.4 * f["overlap"] + 1.54,
        }


class Packets(HandSet):
    form = "sdenv/SchedulingPerUser-v0"

    def quantities(self, f):
        need = (f["need"] + 1.5) / 6 + f["excess_need"] / 8
        need = np.where(need > 1.19, 2, need)  # the feature ends there
        service = np.minimum(f["service"] + 1.5, 3)
        crowding = (f["overlap_need"] + 1) / 3
        load = np.expm1((f["cell_need"] + 2) / 1.5)
        log_slots = np.minimum((f["slots_left"] + 2.5) / 1.5, np.log(12))
        hope = 13.5 * (1.3 - need - service * (0.2 * crowding + 0.03 * load))
        urgency = 1.6 * np.minimum(need, 1) - 1.1 * log_slots + 2.2 * f["last_slot"]
        hardship = 0.73 * crowding + 0.09 * f["overlap_due"] + 0.3 * service
        return {"weight": urgency + hardship + log_expit(hope) - 1, "satiety": 1 + 2 * f["last_slot"]}


class AgeAware(HandSet):
    form = "sdenv/LinkPerUser-v0"

    def quantities(self, f):
        resend = f["resend"] / 3
        error = np.exp(2 * (f["csi_error"] - 1.7))
        leakage = 10 ** (4 * (f["leakage"] + 1) / 6) - 1
        weight = -0.15 * f["average_rate"] - 0.3 * f["settled_rate"]
        pilot = 2 * weight + 0.7 * np.log(leakage + 0.3) - 0.2 * f["mean_gain"] + 0.2 * f["csi_age"] - 2.4 * resend
        return {
            "weight": weight + 0.15 * f["overlap"] - 0.35 * resend,
            "pilot": np.maximum(pilot + 2 * f["unheard"], -7.9),
            "pilot_spread": 2.5,
            "selection_caution": np.log(3.5) - 0.85 * resend,
            "margin": -20 * resend,
            "stale_margin": 4 * np.sqrt(error) + 0.25 * np.log1p(5 * leakage),
            "olla": -1,
        }


class Priced(HandSet):
    form = "sdenv/NetworkPerUser-v0"

    def quantities(self, f):
        unserved = np.where(f["own"] > 0, -0.1, -2.3)
        weight = -0.3 * f["average_rate"] - 0.25 * f["settled_rate"] - 0.12 * f["sinr"]
        return {"weight": weight, "satiety": 3, "unserved": unserved, "recency": 1}


# With each, the preset and the rule
RULES = {
    Greedy: ("compact", "wmmse-greedy"),
    Fair: ("cell-fair", "pf"),
    Packets: ("cell-xr", "packet-aware"),
    AgeAware: ("link", "age-aware"),
    Priced: ("road", "priced-wmmse"),
}
