"""Calibration's flat form."""

import numpy as np

from sdenv.aliases import FloatArray, Observation
from sdenv.phy.arithmetic import deviation
from sdenv.tasks.base import Task
from sdenv.tasks.calibration.action import PLAIN_CAUTION, encode
from sdenv.tasks.calibration.inference import ReportWindow, shortfall
from sdenv.tasks.form import FlatForm
from sdenv.tasks.shaping import SE_UNIT, Shaping

_WINDOW = 12
_LARGEST_ERROR = 4.0  # standard deviations


class CalibrationFlat(FlatForm):
    """It keeps a guess of the errors, which the correction undoes. The zero action leaves that guess alone.

    Observed: 2M slopes and M curvatures of the guess's misfit to the latest 12 slots' reports, the reports' shortfall,
    the slots so far, and the guess's spread. Knobs: each port's own and one shared stride along the Gauss-Newton step,
    and the noise margin 0.5 · 100^x.
    """

    _reports: np.ndarray  # these two from the first `describe` on
    _descent: FloatArray  # (lanes, 2M) a Gauss-Newton step from the guess that was last played

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._window = ReportWindow(task.radio.downlink, _WINDOW)
        self._played_error: FloatArray = np.zeros((task.lanes, 2 * task.scenario.elements))

    def sizes(self) -> tuple[int, int]:
        elements = self.task.scenario.elements
        return 3 * elements + 3, elements + 2

    def shaping(self) -> Shaping:
        return Shaping(np.zeros(self.action_space.shape), SE_UNIT)

    def describe(self, observation: Observation) -> FloatArray:
        lanes, size = self._played_error.shape
        if self.task.radio.slot == 0:
            self._reports = self._window.records(lanes)
            self._played_error = np.zeros((lanes, size))
        error = self._played_error
        self._window.take_in(self._reports, observation)
        miss, jacobian, _ = self._window.residuals(self._reports, error, np.zeros(lanes))
        from_reports, pull = self._window.backend.normal_equations(miss, jacobian)

        # The errors' own distribution is a prior, and adds the first term of the slope and of the curvature
        slope = error - pull
        # The ports' errors are so entangled that each port's own slope / curvature leads astray
        self._descent = self._window.backend.posterior_step(from_reports, -slope)

        curvature = 1 + from_reports.diagonal(0, 1, 2)
        port_curvature = (curvature[:, ::2] + curvature[:, 1::2]) / 2
        overall = shortfall(observation) - 0.5, np.log1p(self._reports["slots"]) - 3, 3 * deviation(error) - 1
        features = 0.5 * slope / np.sqrt(curvature), 0.3 * np.log(port_curvature) - 1.5, np.array(overall).T
        return np.concatenate(features, -1)

    def task_actions(self, actions: FloatArray) -> FloatArray:
        return self._correcting(self._moved(actions), actions)

    def take(self, actions: FloatArray) -> FloatArray:
        self._played_error = self._moved(actions)
        return self._correcting(self._played_error, actions)

    def _correcting(self, error: FloatArray, actions: FloatArray) -> FloatArray:
        return encode(-error, PLAIN_CAUTION * 100 ** actions[:, -1], self.task.scenario)

    def _moved(self, actions: FloatArray) -> FloatArray:
        """The guess of the errors after the strides that ``actions`` ask for."""
        stride = actions[:, -2:-1] + 0.5 * actions[:, :-2]
        moved = self._played_error + stride.repeat(2, -1) * self._descent
        return moved.clip(-_LARGEST_ERROR, _LARGEST_ERROR)
