"""Policies for the calibration task. Errors are as `ReportWindow` has them."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictBool

from sdenv.aliases import FloatArray, IntArray, Observation
from sdenv.baselines.base import NO_PORT_ERRORS, Baseline
from sdenv.baselines.beliefs import FIELDS, Beliefs
from sdenv.baselines.grids import Grid
from sdenv.baselines.parameters import Choices, Constant, Count, RuleParameters, between, whole
from sdenv.baselines.search import Settings
from sdenv.baselines.simulated_tuning import TuningSimulation, first_peak
from sdenv.baselines.stray import StrayLeakage, has_other_flaws
from sdenv.config.groups import CalibrationSettings
from sdenv.config.scenario import Scenario
from sdenv.envs.layers import task_of
from sdenv.phy import port_errors
from sdenv.phy.arithmetic import ratio
from sdenv.tasks.base import Task
from sdenv.tasks.calibration.action import PLAIN_CAUTION, encode
from sdenv.tasks.calibration.inference import ReportWindow, shortfall

_PROBE = Grid((0, 0.025, 0.05, 0.1, 0.2, 0.3, 0.5, 0.8, 1.2, 4))
_LANES_AT_ONCE = 32  # whose slopes stay in the processor's cache


class FitParameters(RuleParameters):
    rule = "fit"

    caution: Annotated[float, between(0, 16)] = 0.125
    probe: Annotated[float, between(0, 4)] = 0.8
    doubt: Annotated[float, between(0, 100)] = 2.0
    misfit_db: Annotated[float, between(0, 20)] = 0.0
    window: Annotated[int, whole(1, 200)] = 24
    iterations: Annotated[int, whole(1, 100)] = 4
    other_flaws: StrictBool = True

    form_memory: Constant = 0.8  # from slot to slot, in the mean of the leakage's quadratic form
    settled: Constant = 0.2  # a step that would leak less than this share of the doubt ends a slot's iterations
    largest_error: Constant = 6.0  # standard deviations
    probe_exponent: Constant = 0.1  # on the share of the leakage that is left
    masked_caution: Constant = 5.0  # less caution makes errors show in the reports, unless stray leakage masks them
    # Between these shares of stray leakage the probes end, since they would then only cost
    probes_fade: Constant = 0.94
    probes_end: Constant = 0.98
    contamination: Annotated[StrictBool, Field(repr=False)] = True  # whether stray leakage counts shared pilots
    stray_memory: Count = 24  # slots, in the mean of the errors' covariances
    stray_unstated: Constant = 0.02  # of the ports' own leakage, for feedback to scale where the model expects none
    stray_precision: Constant = 0.25  # of the prior on the logarithm of the stray leakage's scale
    # The short tuning simulation that finds the caution which the other flaws call for
    tried_cautions: Choices = (0, 0.03, 0.125, 0.25, 0.5, 1, 2, 4, 16)
    tuning_episodes: Count = 24
    tuning_slots: Count = 2


class Uncalibrated(Baseline):
    """No correction, and a precoder that is robust to ``caution`` times the errors' variance."""

    name = "uncalibrated"
    grid = {"caution": Grid((0, 0.125, 0.25, 0.5, 1, 2, 4, 16))}
    slow_to_tune = True

    def __init__(self, env: Any, *, caution: float | None = None) -> None:
        super().__init__(env)
        self._factor = self._setting("caution", caution, 0, 16)
        self._size = 2 * self.scenario.elements

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        return super()._usual(task, scenario) | {"caution": PLAIN_CAUTION}

    @classmethod
    def _self_tuned(cls, task: type[Task], scenario: Scenario) -> tuple[str, ...]:
        return tuple(cls.grid) if scenario.port_variance else ()

    @classmethod
    def _tuning_simulation(cls, task: type[Task], scenario: Scenario) -> TuningSimulation:
        return TuningSimulation(4, 32) if cls.has_memory else TuningSimulation(32, 2)

    def _act(self, observation: Observation) -> FloatArray:
        lanes = len(observation["gain"])
        return encode(np.zeros((lanes, self._size)), np.full(lanes, self._factor), self.scenario)


def spare_caution(task: type[Task], scenario: Scenario, p: FitParameters) -> float:
    """The caution that pays even where the ports have no errors left, because it tempers the other flaws too."""
    if not scenario.port_variance or not has_other_flaws(scenario):
        return 0.0
    told = scenario.model_copy(update={"oracle": True})
    return first_peak(Uncalibrated, task, told, "caution", p.tried_cautions, (p.tuning_episodes, p.tuning_slots))


class SPSA(Uncalibrated):
    """Perturb and observe: all ports move by ±``probe`` standard deviations in one slot, and oppositely in the next.

    The correction then takes a ``step`` towards the side on which the reports fell less short.
    """

    name = "spsa"
    grid = Uncalibrated.grid | {"probe": _PROBE, "step": Grid((0, 0.025, 0.05, 0.1, 0.2, 0.4, 1, 4))}
    has_memory = True

    def __init__(
        self, env: Any, *, caution: float | None = None, probe: float | None = None, step: float | None = None
    ) -> None:
        super().__init__(env, caution=caution)
        self._probe = self._setting("probe", probe, 0, 4)
        self._step = self._setting("step", step, 0, 4)
        self._fields = [("correction", float, (self._size,)), ("shortfall", float), ("slots", np.int64)]

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        return super()._usual(task, scenario) | {"probe": 0.1, "step": 0.1}

    def _recall(self, observation: Observation, memory: Any) -> tuple[FloatArray, Any]:
        record = np.zeros(len(observation["gain"]), self._fields) if memory is None else memory.copy()
        slot = record["slots"].copy()
        missed = shortfall(observation)
        reported = slot - 1 - self.scenario.report_delay
        ends_pair = (reported > 0) & (reported % 2 == 1)
        lead = (missed - record["shortfall"]) * ends_pair
        record["correction"] += self._step * lead[:, None] * signs(reported // 2, self._size)
        record["shortfall"] = missed
        record["slots"] = slot + 1
        side = 1 - 2 * (slot[:, None] % 2)
        probe = self._probe * side * signs(slot // 2, self._size)
        return encode(record["correction"] + probe, np.full(len(slot), self._factor), self.scenario), record


class Fit(Uncalibrated):
    """The most probable errors, given the reports so far, by Gauss-Newton steps on the latest ``window`` slots.

    Older slots live on in a Gaussian prior. The correction is off by ``probe`` of what is still uncertain, which
    reveals the errors' signs. Reports are read with ``doubt`` times that uncertainty and ``misfit_db`` more noise, and
    the precoder is robust to ``caution`` times it. With ``other_flaws``, it also plans for the leakage that wrong CSI,
    rounding and a wrong coupling matrix cause.
    """

    name = "fit"
    rule_parameters = FitParameters
    grid = Uncalibrated.grid | {
        "probe": _PROBE,
        "doubt": Grid((0, 1, 1.5, 2, 3, 5, 10, 100)),
        "misfit_db": Grid((0, 0.5, 1, 2, 4, 20)),
    }
    has_memory = True
    plans_for = (*CalibrationSettings.model_fields, *FIELDS)

    def __init__(self, env: Any, *, defaults: FitParameters | None = None, **settings: Any) -> None:
        self._parameters = p = self._parameters_for(env, defaults, settings)
        super().__init__(env, caution=p.caution)
        downlink = task_of(env).radio.downlink
        self._reports = ReportWindow(downlink, p.window, p.misfit_db)
        vector = float, (self._size,)
        matrix = float, (self._size, self._size)
        self._fields = [
            *[(name, *vector) for name in ("error", "prior_error")],
            *[(name, *matrix) for name in ("known", "prior_known", "form")],  # the first two: precisions, less I
            ("left", float),  # the share of the leakage that the posterior expects to remain
            ("surprise", float),  # the latest reports' mean squared miss, in standard deviations
        ]
        self._stray = None
        self._spare_caution = 0.0
        if p.other_flaws and has_other_flaws(self.scenario):
            beliefs = Beliefs(downlink, 0.0, p.contamination, **NO_PORT_ERRORS)
            self._stray = StrayLeakage(downlink, beliefs, p.window, p.stray_memory, p.stray_unstated, p.stray_precision)
            self._fields += self._stray.fields
            self._spare_caution = spare_caution(self.task_class, self.scenario, p)

    @classmethod
    def _usual(cls, task: type[Task], scenario: Scenario) -> Settings:
        """Other flaws can mislead it, so there it starts nearly as `Uncalibrated`, which heeds no report."""
        usual = super()._usual(task, scenario) | dict(FitParameters())
        return usual | {"misfit_db": 20.0, "probe": 0.2} if has_other_flaws(scenario) else usual

    @classmethod
    def _self_tuned(cls, task: type[Task], scenario: Scenario) -> tuple[str, ...]:
        against_flaws = ("misfit_db",) if has_other_flaws(scenario) else ()
        return (*against_flaws, "caution", "probe", "doubt") if scenario.port_variance else ()

    @classmethod
    def _tuning_simulation(cls, task: type[Task], scenario: Scenario) -> TuningSimulation:
        """Beside other flaws there is less to gain, and that takes more episodes to see."""
        return TuningSimulation(12, 32) if has_other_flaws(scenario) else super()._tuning_simulation(task, scenario)

    def lane_bytes(self) -> int:
        return self._reports.lane_bytes(self._fields)

    def updated(self, observation: Observation, memory: Any) -> np.ndarray:
        """Each lane's record, after the reports in ``observation``."""
        record = self._reports.records(len(observation["gain"]), self._fields)
        for first in range(0, len(record), _LANES_AT_ONCE):
            part = slice(first, first + _LANES_AT_ONCE)
            if memory is not None:  # as bytes, since NumPy would copy field by field
                record[part].view(np.uint8)[:] = np.ascontiguousarray(memory[part], record.dtype).view(np.uint8)
            self._update(record[part], {name: value[part] for name, value in observation.items()})
        return record

    def posterior_root(self, record: np.ndarray) -> FloatArray:
        """L (lanes, 2M, 2M), with LLᵀ the errors' covariance."""
        return np.linalg.cholesky(self._backend.posterior_covariance(record["known"]))

    def advice(self, record: np.ndarray, posterior_root: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The correction (lanes, 2M) and the caution (lanes,)."""
        p = self._parameters
        probe = p.probe * record["left"] ** p.probe_exponent
        masked = np.zeros(len(record))
        if self._stray is not None:
            share = self._stray.share(record)
            learns = np.interp(share, (p.probes_fade, p.probes_end), (1, 0))
            probe = learns * probe
            masked = learns * share
        offset = np.matvec(posterior_root, signs(record["slots"], self._size))
        caution = self._factor * record["left"] * (1 + probe**2) * (1 + p.masked_caution * masked)
        return probe[:, None] * offset - record["error"], self._spare_caution + caution

    def _recall(self, observation: Observation, memory: Any) -> tuple[FloatArray, Any]:
        record = self.updated(observation, memory)
        correction, caution = self.advice(record, self.posterior_root(record))
        return encode(correction, caution, self.scenario), record

    def _update(self, record: np.ndarray, observation: Observation) -> None:
        p = self._parameters
        spread = self._reports.spread
        slot = self._reports.take_in(record, observation)
        if self._stray is not None:
            self._stray.take_in(record, slot)
        leakage = _unit(port_errors.leakage_form(slot) * np.outer(spread, spread))
        record["form"] = p.form_memory * record["form"] + (1 - p.form_memory) * leakage
        record["left"] = np.where(record["slots"] > 1, record["left"], 1.0)
        self._let_drift(record)
        form = _unit(record["form"])
        moving = np.arange(len(record))
        for remaining in reversed(range(p.iterations)):
            moving = moving[self._improve(record, moving, form[moving], last=not remaining)]
            if not len(moving):
                break

    def _improve(self, record: np.ndarray, lanes: IntArray, form: FloatArray, last: bool) -> Any:
        """One Gauss-Newton step in those ``lanes``, whose leakage has that ``form``. Returns which need another."""
        p = self._parameters
        error = record["error"][lanes]
        left = record["left"][lanes]
        stray = None if self._stray is None else port_errors.Stray(*(a[lanes] for a in self._stray.expected(record)))
        found = self._reports.residuals(record, error, p.doubt * left, stray, lanes)
        if self._stray is not None:
            found = self._stray.rescale(record, lanes, found)
        from_reports, reports_pull = self._backend.normal_equations(found.miss, found.slope)
        prior_known = record["prior_known"][lanes]
        known = prior_known + from_reports
        to_prior = record["prior_error"][lanes] - error
        pull = reports_pull + to_prior + np.matvec(prior_known, to_prior)
        covariance = self._backend.posterior_covariance(known)
        step = np.matvec(covariance, pull)
        record["error"][lanes] = (error + step).clip(-p.largest_error, p.largest_error)
        record["known"][lanes] = known
        leakage_left = np.einsum("nij,nij->n", form, covariance)
        leaks = form.diagonal(0, 1, 2).any(-1)
        record["left"][lanes] = np.where(leaks, leakage_left, 1).clip(0, 1)
        step_leakage = (step * np.matvec(form, step)).sum(-1)
        moving = (step_leakage > p.settled * left) & (not last)
        self._settle(record, lanes, np.flatnonzero(~moving), error, found)
        return moving

    def _settle(
        self, record: np.ndarray, lanes: IntArray, done: IntArray, error: FloatArray, found: port_errors.Residuals
    ) -> None:
        """End a slot in the ``done`` ones of ``lanes``: the oldest in the window joins the prior, as it looks from
        ``error``."""
        slots = record["slots"][lanes]
        window = self._reports.window
        newest = found.miss[done, (slots[done] - 1) % window]
        record["surprise"][lanes[done]] = ratio((newest**2).sum(-1), 1.0 * (newest != 0).sum(-1))
        rows = done[slots[done] >= window]
        if not len(rows):
            return
        lanes = lanes[rows]
        oldest = rows, slots[rows] % window
        from_oldest, oldest_pull = self._backend.normal_equations(found.miss[oldest], found.slope[oldest])
        known = record["prior_known"][lanes] + from_oldest
        mean = record["prior_error"][lanes]
        pull = oldest_pull + np.matvec(from_oldest, error[rows] - mean)
        record["prior_error"][lanes] = mean + self._backend.posterior_step(known, pull)
        record["prior_known"][lanes] = known

    def _let_drift(self, record: np.ndarray) -> None:
        drift = self.scenario.error_drift
        if drift:
            identity = np.eye(self._size)
            known = record["prior_known"]
            record["prior_known"] = (1 - drift**2) * np.linalg.solve(identity + drift**2 * known, known)
            record["prior_error"] *= np.sqrt(1 - drift**2)


def signs(slot: IntArray, size: int) -> FloatArray:
    """±1 (lanes, ``size``) for each lane's ``slot``: a fixed sequence in which no two slots or ports go together."""
    place = (slot[:, None] * size + np.arange(size)) % 2**20
    return np.where((place**2 * 0.6180339887498949) % 1 < 0.5, 1.0, -1.0)


def _unit(form: FloatArray) -> FloatArray:
    return form * ratio(1.0, np.einsum("nii->n", form))[:, None, None]
