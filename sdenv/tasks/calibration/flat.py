"""The form of ``sdenv/CalibrationFlat-v0``."""

from typing import NamedTuple

import numpy as np

from sdenv.aliases import FloatArray, Info, Observation
from sdenv.config.groups import REWARDS
from sdenv.tasks.calibration.inference import ReportWindow, shortfall
from sdenv.tasks.calibration.task import PLAIN_CAUTION, Calibration, encode
from sdenv.tasks.form import FlatForm, PlaySlot, standardised

_WINDOW = 12
_LARGEST_ERROR = 4.0  # standard deviations


class _Slot(NamedTuple):
    """The slot that is being decided."""

    error: FloatArray  # (lanes, 2M) the guess so far, as `ReportWindow` has it
    descent: FloatArray  # (lanes, 2M) a Gauss-Newton step
    features: FloatArray


class FlatCalibration(FlatForm):
    """One slot a step. The action says how far each port moves towards a better fit of the latest reports."""

    task: Calibration
    _record: np.ndarray  # these two from `begin` on
    _slot: _Slot

    def __init__(self, task: Calibration) -> None:
        super().__init__(task, 3 * task.scenario.elements + 3, task.scenario.elements + 2)
        self._inference = ReportWindow(task.downlink, _WINDOW)
        self.terminal = task.scenario.reward in REWARDS

    def begin(self, observation: Observation) -> FloatArray:
        self._record = self._inference.records(self.task.lanes)
        return self._take_in(observation, np.zeros((self.task.lanes, 2 * self.task.scenario.elements)))

    def observe(self) -> FloatArray:
        return self._slot.features.copy()

    def slot_actions(self, actions: FloatArray) -> FloatArray:
        return encode(-self._moved(actions), PLAIN_CAUTION * 100 ** actions[:, -1], self.task.scenario)

    def step(self, actions: FloatArray, play: PlaySlot) -> tuple[FloatArray, FloatArray, Info]:
        task = self.task
        plain = np.zeros(self.task.lanes)
        if self.terminal:
            plain = task.report(*task.true_sinr(task.transmission(self.slot_actions(0 * actions))))["se"]
        observation, reward, info = play(self.slot_actions(actions))
        return self._take_in(observation, self._moved(actions)), reward - plain, info

    def _moved(self, actions: FloatArray) -> FloatArray:
        stride = actions[:, -2:-1] + 0.5 * actions[:, :-2]
        return (self._slot.error + stride.repeat(2, -1) * self._slot.descent).clip(-_LARGEST_ERROR, _LARGEST_ERROR)

    def _take_in(self, observation: Observation, error: FloatArray) -> FloatArray:
        lanes, size = error.shape
        self._inference.take_in(self._record, observation)
        miss, rows = self._inference.residuals(self._record, error, np.zeros(lanes))
        miss = miss.reshape(lanes, -1).astype(float)
        rows = rows.reshape(lanes, -1, size).astype(float)
        # The errors' own distribution is part of the misfit
        slope = error - (miss[:, None] @ rows)[:, 0]
        hessian = np.eye(size) + rows.mT @ rows
        # The ports' errors are so entangled that each port's own slope / curvature leads astray
        descent = -np.linalg.solve(hessian, slope[..., None])[..., 0]
        curvature = np.einsum("nii->ni", hessian)
        overall = shortfall(observation) - 0.5, np.log1p(self._record["slots"]) - 3, 3 * error.std(-1) - 1
        per_port = 0.5 * slope / np.sqrt(curvature), 0.3 * np.log(curvature.reshape(lanes, -1, 2).mean(-1)) - 1.5
        self._slot = _Slot(error, descent, standardised(*per_port, np.column_stack(overall)))
        return self.observe()
