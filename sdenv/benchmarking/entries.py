"""What each entry of the benchmark plays."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from sdenv import limits
from sdenv.config.scenario import Scenario
from sdenv.tasks.registry import task_class, task_scenario

SEED = 20230714  # of the test episodes
TESTS = {"test": "", "shifted": "shifted_"}  # with what their figures' keys begin


class Entry(NamedTuple):
    task: str
    fields: Mapping[str, Any]  # of the scenario to train on
    shift: Mapping[str, Any]  # what the shifted test changes
    figure: str
    plain_rule: str  # scores 0 with its defaults
    best_rules: tuple[str, ...]  # tuned, the one that does best on validation seeds scores 100
    episodes: int
    slots: int
    warm_up: int = 0
    version: int = 1  # rises when a correction moves the anchors

    @property
    def is_loss(self) -> bool:
        """Then the score goes by the figure's logarithm, so that halving it always counts alike."""
        return self.figure == "packet_loss"

    def scenario(self, test: str) -> Scenario:
        changes = self.shift if test == "shifted" else {}
        return task_scenario(task_class(self.task), dict(self.fields), slots=self.slots, **changes)


_OTHER_ARRAY = {"spacing": 0.3, "amplitude_error_db": 0.1, "phase_error_deg": 0.6}
_VIDEO_LINK = {"preset": "cell-xr", "users": 10, "sounding": 4, "correlation_range": (5e-4, 5e-2), "rates": "nr"}
ENTRIES = {
    "precoding": Entry(
        "precoding",
        {"preset": "compact"},
        _OTHER_ARRAY | {"users": 12},
        figure="se",
        plain_rule="rzf",
        best_rules=("wmmse-greedy", "greedy"),
        episodes=4096,
        slots=2,
    ),
    "video": Entry(
        "scheduling",
        {"preset": "cell-xr"},
        _OTHER_ARRAY | {"users": 24, "packet_bits": 360_000},
        figure="packet_loss",
        plain_rule="edf",
        best_rules=("packet-aware",),
        episodes=768,
        slots=160,
        warm_up=20,
    ),
    "link": Entry(
        "link",
        {"preset": "link"},
        _OTHER_ARRAY | {"users": 16},
        figure="reward",
        plain_rule="textbook",
        best_rules=("age-aware",),
        episodes=256,
        slots=100,
    ),
    "video-link": Entry(
        "link",
        _VIDEO_LINK,
        _OTHER_ARRAY | {"users": 13, "packet_bits": 360_000},
        figure="packet_loss",
        plain_rule="textbook",
        best_rules=("packet-aware",),
        episodes=384,
        slots=160,
        warm_up=20,
    ),
    # Port errors would add a column to the per-user form's actions, which no learner has met
    "network": Entry(
        "network",
        {"preset": "road"},
        {"spacing": 0.3, "users": 10, "site_distance_m": 150},
        figure="geometric_se",
        plain_rule="selfish",
        best_rules=("priced-subband",),
        episodes=64,
        slots=100,
    ),
}


def entry_names(wanted: str | Iterable[str] | None) -> list[str]:
    """Of one entry, of several, or of all."""
    names = list(ENTRIES) if wanted is None else [wanted] if isinstance(wanted, str) else list(wanted)
    for name in names or [""]:
        if not isinstance(name, str) or name.strip().lower() not in ENTRIES:
            raise limits.unknown("benchmark entry", name, ENTRIES)
    return list(dict.fromkeys(name.strip().lower() for name in names))
