"""What the built-in tasks show of the known channel."""

from collections.abc import Callable

from sdenv.aliases import ComplexArray, FloatArray, Observation
from sdenv.tasks.radio import Radio


class ChannelFeatures:
    """One episode's ``features`` of the known channel, by their ``names``. They are computed once if it is static."""

    def __init__(
        self, radio: Radio, names: tuple[str, ...], features: Callable[[ComplexArray], list[FloatArray]]
    ) -> None:
        self._radio = radio
        self._names = names
        self._features = features
        episode = radio.episode
        static = episode.process.static and radio.downlink.scenario.csi == "exact" and episode.csi_buffer is None
        self._fixed = self._compute() if static else None

    def observe(self) -> Observation:
        values = self._compute() if self._fixed is None else [value.copy() for value in self._fixed]
        return dict(zip(self._names, values, strict=True))

    def _compute(self) -> list[FloatArray]:
        return self._features(self._radio.episode.known)
