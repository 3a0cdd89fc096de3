"""When each of a case's [conditions] holds: read from a column, or detected from a sensor's readings.

A condition is NO, YES or DOUBTFUL in each period. It is doubtful at the edges of a detected event, where its
column is empty, and where a flag was averaged over a change. A doubtful period uses neither the equations
with `when = "delivery"` nor those with `when = "not delivery"`, since a wrong guess either way is a false
alarm.

For a whole history, with readings in the sensors' units:

    history = read_history(path, plant.tags, plant.spec.tables, extra=condition_columns(plant))
    states = find_conditions(plant, history)                      # {"delivery": array of NO, YES, DOUBTFUL}
    usable = holds(plant.builder.equations["no inflow"].when, states, len(history))

Online, `Conditions.push` gives the same verdicts, `look_ahead` periods late.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from plantrec.errors import InputError, did_you_mean
from plantrec.models.case import Plant
from plantrec.models.sections.series import ConditionSpec
from plantrec.readings.periods import EMPTY_CODE, GOOD, History
from plantrec.studies.series.detection import Detector, widened

NO, YES, DOUBTFUL = 0, 1, 2
WORDS = ("no", "yes", "doubtful")
DETECTED_MARGIN = 2


def condition_columns(plant: Plant) -> list[str]:
    """The columns to read beside the tags: `extra` for `read_history`."""
    columns = (_column(name, spec) for name, spec in plant.spec.conditions.items())
    return list(dict.fromkeys(column for column in columns if column and column not in plant.positions))


def find_conditions(plant: Plant, history: History) -> dict[str, np.ndarray]:
    return dict(zip(plant.spec.conditions, Conditions(plant).push(history, final=True).T, strict=True))


def holds(when: str | None, states: Mapping[str, np.ndarray], periods: int) -> np.ndarray:
    """The periods in which an equation with this `when` is sure to hold."""
    if not when:
        return np.ones(periods, dtype=bool)
    return states[when.removeprefix("not ").strip()] == (NO if when.startswith("not ") else YES)


def equations_off(plant: Plant, states: Mapping[str, int]) -> frozenset[str]:
    """The equations that one period leaves out."""
    if not states:
        return frozenset()
    return plant.equations_off({name: state == YES for name, state in states.items()}) | plant.equations_off(
        {name: state != NO for name, state in states.items()}
    )


class Conditions:
    """Takes a history in chunks of any size. `state()` is JSON, and a later instance goes on from it.

    `look_ahead` is the number of later periods that a verdict waits for: 0 for columns, and 16 for a
    detection with the default window and margin.
    """

    def __init__(self, plant: Plant, state: Mapping[str, Any] | None = None) -> None:
        self._rules = [_Rule(plant, name, spec) for name, spec in plant.spec.conditions.items()]
        self.look_ahead = max((rule.ahead for rule in self._rules), default=0)
        self._behind = max((rule.behind for rule in self._rules), default=0)
        self.warnings: dict[str, None] = {}
        state = state or {}
        self._waiting: int = state.get("waiting", 0)
        # Two signals a condition: the verdict of its column, and the readings that a detection looks at.
        self._recent = np.array(state.get("recent", []), dtype=float).reshape(
            len(state.get("recent", [])), len(self._rules), 2
        )
        for rule, last in zip(self._rules, state.get("last", ()), strict=False):
            rule.last = last

    def state(self) -> dict[str, Any]:
        recent = self._recent.astype(object)
        recent[np.isnan(self._recent)] = None
        return {"waiting": self._waiting, "recent": recent.tolist(), "last": [r.last for r in self._rules]}

    def push(self, history: History, final: bool = False) -> np.ndarray:
        """The verdicts on the oldest periods that had none: a row a period, a column a condition."""
        if not self._rules:
            return np.zeros((len(history), 0), dtype=np.int8)
        new = np.stack([rule.signals(history, self.warnings) for rule in self._rules], axis=1)
        signals = np.concatenate([self._recent, new])
        start = len(self._recent) - self._waiting
        end = len(signals) if final else max(start, len(signals) - self.look_ahead)
        self._recent, self._waiting = signals[max(0, end - self._behind) :].copy(), len(signals) - end
        if end == start:
            return np.zeros((0, len(self._rules)), dtype=np.int8)
        verdicts = [rule.verdicts(*signals[:, i].T)[start:end] for i, rule in enumerate(self._rules)]
        return np.column_stack(verdicts).astype(np.int8)


def _column(name: str, spec: ConditionSpec) -> str | None:
    return spec.column or (None if spec.rises or spec.falls else name)


class _Rule:
    def __init__(self, plant: Plant, name: str, spec: ConditionSpec) -> None:
        self.name, self.spec, self.column = name, spec, _column(name, spec)
        self.place = f'{plant.source.place}, condition "{name}"'
        self.tag, self.detector, self.last = spec.rises or spec.falls, None, DOUBTFUL
        if self.tag:
            if self.tag not in plant.positions:
                raise InputError(
                    f'{self.place}: no sensor has the tag "{self.tag}".{did_you_mean(self.tag, plant.tags)}'
                )
            self.detector = Detector(spec.window, plant.sensors[plant.positions[self.tag]].accuracy, spec.by)
        self.margin = spec.margin if spec.margin is not None else DETECTED_MARGIN if self.tag else 0
        self.ahead = self.margin + (self.detector.ahead if self.detector else 0)
        self.behind = self.margin + (self.detector.behind if self.detector else 0)

    def signals(self, history: History, warnings: dict[str, None]) -> np.ndarray:
        signals = np.full((len(history), 2), np.nan)
        if self.tag:
            signals[:, 1] = history.column(self.tag) * (1 if self.spec.rises else -1)
        column = self.column or ""
        if column in history.extra or (column in history.tags and column not in history.absent):
            signals[:, 0] = self._read(history, column, warnings)
        elif self.spec.column and not self.tag and len(history):
            raise InputError(
                f'{self.place}: the readings have no column "{column}". Add it, or detect the condition with '
                'rises = "TAG" or falls = "TAG".'
            )
        elif not self.tag:
            signals[:, 0] = self.spec.default
            taken = "to hold" if self.spec.default else "not to hold"
            warnings[f'The readings have no column "{column}", so that condition is taken {taken}.'] = None
        return signals

    def _read(self, history: History, column: str, warnings: dict[str, None]) -> np.ndarray:
        spec, values = self.spec, history.column(column)
        extra = column in history.extra
        codes = history.extra_codes[column] if extra else history.codes[:, history.tags.index(column)]
        if spec.equals is not None:
            cells = history.words(column) if extra else ["" if v != v else f"{v:g}" for v in values]
            words = np.array([cell.strip().casefold() for cell in cells], dtype=str)
            states = np.where(words == "", DOUBTFUL, words == spec.equals.strip().casefold())
        elif spec.above is not None or spec.below is not None:
            low = -np.inf if spec.above is None else spec.above
            high = np.inf if spec.below is None else spec.below
            states = np.where(np.isnan(values), DOUBTFUL, (values > low) & (values < high))
        else:
            states = np.where(np.isnan(values) | ((values > 0) & (values < 1)), DOUBTFUL, values != 0)
        if spec.equals is None and (codes > EMPTY_CODE).any() and extra:
            warnings[
                f'The column "{column}" holds text that is not a number, on/off or true/false. '
                f'"{self.name}" is doubtful there. To match a word, give the condition equals = "WORD".'
            ] = None
        if spec.hold and states.size:
            given = (codes == GOOD) | (codes > EMPTY_CODE)
            states = np.append(self.last, states[given])[np.cumsum(given)]
            self.last = int(states[-1])
        return states

    def verdicts(self, read: np.ndarray, signal: np.ndarray) -> np.ndarray:
        """The column decides where it speaks, and the detection elsewhere."""
        sure, possible = read == YES, (read == YES) | (read == DOUBTFUL)
        if self.detector is None:
            return np.where(sure, YES, DOUBTFUL * widened(possible, self.margin))
        silent = ~sure & (read != NO)
        rising, maybe = self.detector.rising(signal)
        possible = widened(sure, self.spec.margin or 0) | (silent & widened(maybe, self.margin))
        return np.where(sure | (silent & rising), YES, DOUBTFUL * possible)
