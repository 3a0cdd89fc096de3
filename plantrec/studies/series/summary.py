"""What is remembered of a history once its periods have passed. Its size does not grow with their number."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from plantrec.models.sections.faults import GrossErrorSpec
from plantrec.solver.compiled import CompiledModel
from plantrec.studies.series.changes import Change, changes
from plantrec.studies.series.conditions import WORDS, YES
from plantrec.studies.series.outcomes import SOLVED, STATUSES, Outcomes
from plantrec.studies.series.ranking import Correlations, Occasional, Ranking, rank
from plantrec.studies.series.trends import Trends
from plantrec.studies.series.verdicts import leading, p_values
from plantrec.studies.series.windows import Calendar

STRETCHES = 480
TREND_CELLS = 500_000
MESSAGES = 30  # kinds of message that are kept
FAR_OFF = 1e-9  # a p-value that years of minutes do not reach by chance
CHANCE = 0.001  # that good data fail the global test so often


@dataclass(frozen=True)
class Findings:
    """A whole history in brief. `sensors` counts periods by sensor; `trends` has a row a stretch."""

    periods: int
    first: str
    last: str
    statuses: dict[str, int]
    tested: int
    misfits: int  # periods that fail the global test, before any gross-error handling
    misfits_left: int  # and after it
    far_off: int  # periods that fail it beyond all chance
    worst: str | None  # the time of the worst fit
    fits: bool | None  # whether chance explains the misfits
    bounded: int  # periods with a variable on a bound
    conditions: dict[str, dict[str, int]]
    messages: list[tuple[str, str, int, str]]  # the status, the text, how many periods, and the first
    missing: dict[tuple[str, str], int]  # by tag and reason
    unknown: np.ndarray  # by visible variable: the solved periods in which it was unobservable
    sensors: dict[str, np.ndarray]
    typical_sigmas: np.ndarray
    ranking: Ranking
    changes: dict[int, Change]  # by sensor
    axis: Any
    stretch: int  # periods in each
    trends: dict[str, np.ndarray]


class Summary:
    def __init__(self, model: CompiledModel, settings: GrossErrorSpec, calendar: Calendar) -> None:
        self._model, self._settings, self._calendar, plant = model, settings, calendar, model.plant
        self.periods = 0
        self.trends = Trends(
            int(np.clip(TREND_CELLS // (len(plant.sensors) + model.visible.size), 16, STRETCHES))
        )
        self._trusted = np.array([sensor.trusted for sensor in plant.sensors], dtype=bool)
        self._ends: list[str] = []
        self._worst: tuple[float, str | None] = (0.0, None)
        self._counts: dict[str, Any] = {}
        self._missing: Counter[tuple[str, str]] = Counter()
        self._messages: dict[tuple[str, str], list[Any]] = {}

    def add(self, out: Outcomes) -> None:
        history, settings = out.block.history, self._settings
        ends = history.rows([0, -1]).labels()
        self._ends = [(self._ends or ends)[0], ends[1]]
        solved, level = out.status == SOLVED, 1 - settings.confidence
        p = p_values(out.first_objective, out.first_redundancy)
        flags = {
            "statuses": out.status[:, None] == np.arange(len(STATUSES)),
            "tested": ~np.isnan(p),
            "misfits": p < level,
            "misfits_left": p_values(out.objective, out.redundancy) < level,
            "far_off": p < FAR_OFF,
            "bounded": out.at_bound > 0,
            "conditions": out.block.conditions[:, :, None] == np.arange(len(WORDS)),
            "unknown": solved[:, None] & np.isnan(out.values),
            "missing": np.isnan(history.values),
            "checked": ~np.isnan(out.scores),
            "ranked": ~np.isnan(out.lasting_scores),
            "flagged": np.abs(out.scores) > out.limits[:, None],
            "suspect": leading(out.scores, out.limits, self._trusted),
            "handled": out.handled,
        }
        for name, array in flags.items():
            self._counts[name] = self._counts.get(name, 0) + np.count_nonzero(array, axis=0)
        self._missing += history.missing_counts()
        self._note(out)
        fit = out.first_objective / np.where(out.first_redundancy > 0, out.first_redundancy, np.nan)
        if fit[row := int(np.argmax(np.nan_to_num(fit)))] > self._worst[0]:
            self._worst = fit[row], history.rows([row]).labels()[0]
        seconds = history.seconds
        self.trends.add(
            {
                "place": self.periods + 1.0 + np.arange(len(out))
                if seconds is None
                else history.times
                if history.kind == "number"
                else seconds,
                "fit": fit,
                "misfits": np.where(np.isnan(p), np.nan, p < level),
                "unsolved": ~solved,
                "conditions": out.block.conditions == YES,
                "values": out.values,
                "sigmas": out.sigmas,
                "readings": history.values,
                "reconciled": out.reconciled,
                "reconciled_sigmas": out.reconciled_sigmas,
                "scores": out.scores,
                "lasting_scores": out.lasting_scores,
                "lengths": out.lengths,
            }
        )
        self.periods += len(out)

    def _note(self, out: Outcomes) -> None:
        for row, texts in sorted(out.messages.items()):
            status = STATUSES[out.status[row]].value
            for key in ((status, text) for text in texts):
                if key in self._messages:
                    self._messages[key][0] += 1
                elif sum(kind == status for kind, _ in self._messages) < MESSAGES:
                    self._messages[key] = [1, out.block.history.rows([row]).labels()[0]]

    @property
    def was_checked(self) -> np.ndarray:
        return np.asarray(self._counts["ranked"] > 0)

    def findings(self, correlations: Correlations, occasional: Occasional | None = None) -> Findings:
        """With the correlations of the sensors' scores, a bias is told from its echoes."""
        counts, trends, model = self._counts, self.trends.means(), self._model
        tested, misfits = int(counts["tested"]), int(counts["misfits"])
        chance = special.bdtrc(misfits - 1, tested, 1 - self._settings.confidence) if misfits else 1.0
        ranking = rank(
            trends["lasting_scores"],
            trends["lengths"],
            counts["ranked"],
            correlations,
            self._trusted,
            self._settings,
            occasional,
        )
        names, level = model.plant.spec.conditions, 1 - self._settings.confidence
        return Findings(
            periods=self.periods,
            first=self._ends[0],
            last=self._ends[1],
            statuses={s.value: n for s, n in zip(STATUSES, counts["statuses"].tolist(), strict=True)},
            tested=tested,
            misfits=misfits,
            misfits_left=int(counts["misfits_left"]),
            far_off=int(counts["far_off"]),
            worst=self._worst[1],
            fits=bool(chance > CHANCE and counts["far_off"] <= level * tested) if tested else None,
            bounded=int(counts["bounded"]),
            conditions={
                name: dict(zip(WORDS, row, strict=True))
                for name, row in zip(names, counts["conditions"].tolist(), strict=True)
            },
            messages=[(*key, n, first) for key, (n, first) in self._messages.items()],
            missing=dict(self._missing),
            unknown=counts["unknown"],
            sensors={name: counts[name] for name in ("missing", "checked", "flagged", "suspect", "handled")},
            typical_sigmas=model.sigmas_for(self.typical_readings()),
            ranking=ranking,
            changes=changes(trends["lasting_scores"], trends["lengths"], ranking, self._trusted),
            axis=self._calendar.index(trends["place"]),
            stretch=self.trends.width,
            trends=trends,
        )

    def typical_readings(self, least_share: float = 0.0) -> np.ndarray:
        """The median of each sensor's stretches; NaN unless over this share of them have readings."""
        readings = np.sort(self.trends.means()["readings"], axis=0)
        count = np.count_nonzero(~np.isnan(readings), axis=0)
        return np.where(
            count > least_share * len(readings), readings[count // 2, np.arange(count.size)], np.nan
        )
