"""Filters before the solve: range, frozen signal, spike, steady state, holding, averaging; in that order.

A history goes through in chunks of any size, with the same result.
"""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from plantrec.errors import InputError
from plantrec.readings import signals
from plantrec.readings.averages import Rows, means, windows
from plantrec.readings.filter_settings import FilterSettings, Span, TagFilters, band, span
from plantrec.readings.periods import EMPTY_CODE, GOOD, History, Reasons

__all__ = ["Drop", "FilterSettings", "Filtered", "Filters", "filter_history"]

STATE_FORMAT = 1
SPIKE_REACH = 100
"""A reading is tested for a spike only if its neighbours are within this many rows."""


class Drop(NamedTuple):
    time: str
    tag: str
    value: float
    reason: str


@dataclass(frozen=True, eq=False)
class Filtered:
    """Periods ready to reconcile. An averaged period has the time at which its window starts.

    `held` marks the readings that only repeat an earlier sample, and `unsteady` the tags that were moving.
    Both have the shape of `history.values`. `dropped` lists the readings taken out, before averaging.
    """

    history: History
    held: np.ndarray
    unsteady: np.ndarray
    dropped: tuple[Drop, ...]

    @property
    def steady(self) -> np.ndarray:
        """For each period, whether no tag was moving."""
        return np.asarray(~self.unsteady.any(axis=1))


def filter_history(history: History, settings: FilterSettings | None, at_end: Iterable[str] = ()) -> Filtered:
    return Filters(settings, history.tags, at_end=at_end).push(history, final=True)


class Filters:
    """Takes chunks in order of time. It keeps back rows that await their neighbours or the end of a window.

    `state()` can be stored as JSON and given to a later instance. Other settings make it void.
    Tags in `at_end`, such as a tank's level, take the last row of an averaging window and not its mean.
    """

    def __init__(
        self,
        settings: FilterSettings | None,
        tags: Sequence[str],
        state: dict[str, Any] | None = None,
        at_end: Iterable[str] = (),
    ) -> None:
        self.settings, self.tags = settings or FilterSettings(), tuple(tags)
        self.settings.check_tags(self.tags)
        rules = ((column, self.settings.for_tag(tag)) for column, tag in enumerate(self.tags))
        self._rules = [
            (column, own) for column, own in rules if any(v is not None for v in vars(own).values())
        ]
        self._at_end = sorted(map(self.tags.index, at_end))
        self._identity = [STATE_FORMAT, list(self.tags), self.settings.model_dump_json(), self._at_end]
        state = copy.deepcopy(state) if state and state.get("identity") == self._identity else {}
        self._count: int = state.get("count", 0)
        self._memory: dict[str, Any] = state.get("memory", {})
        self._reasons = Reasons(state["reasons"]) if state else Reasons()
        self._kept = {stage: Rows.from_json(rows) for stage, rows in state.get("kept", {}).items()}
        self.counts: Counter[tuple[str, str]] = Counter(
            {(tag, why): n for tag, why, n in state.get("counts", ())}
        )
        """How many readings have been dropped, by tag and reason."""

    def state(self) -> dict[str, Any]:
        return {
            "identity": self._identity,
            "count": self._count,
            "memory": copy.deepcopy(self._memory),
            "reasons": list(self._reasons.texts),
            "kept": {stage: rows.to_json() for stage, rows in self._kept.items()},
            "counts": [[*key, count] for key, count in self.counts.items()],
        }

    def run(self, chunks: Iterable[History]) -> Iterator[Filtered]:
        """Filter a whole history. A result may have no periods."""
        last = None
        for last in chunks:
            yield self.push(last)
        if last is not None and any(len(rows.number) for rows in self._kept.values()):
            yield self.push(last.rows(slice(0)), final=True)

    def push(self, chunk: History, final: bool = False) -> Filtered:
        """The periods that this chunk completes. With `final`, also all that were kept back."""
        self._like, self._dropped = chunk, list[tuple[int, int, Drop]]()
        rows = self._rows(chunk)
        for column, rules in self._rules:
            self._drop_out_of_range(rows, column, rules)
            if rules.frozen:
                self._drop_frozen(rows, column, rules)
        rows = self._drop_spikes(rows.after(self._kept.get("spike")), final)
        for column, rules in self._rules if len(rows.number) else ():
            if rules.steady:
                self._mark_unsteady(rows, column, rules)
            if rules.hold:
                self._hold(rows, column, self._span(rules.hold, "hold"))
        if self.settings.average:
            rows = self._average(rows.after(self._kept.get("average")), final)
        return self._result(rows)

    def _rows(self, chunk: History) -> Rows:
        """The tags and the extra columns side by side, with the reasons under this filter's own codes."""
        number = self._count + np.arange(len(chunk))
        self._count += len(chunk)
        clock = chunk.times.view("int64") if chunk.kind == "stamp" else number
        if chunk.kind == "number":
            clock = np.round(np.clip(chunk.times * chunk.tick * 1e6, -4e18, 4e18)).astype("int64")
        values = np.column_stack([chunk.values, *chunk.extra.values()])
        codes = np.column_stack([chunk.codes, *chunk.extra_codes.values()])
        own = np.array([self._reasons.code(reason) for reason in chunk.reasons], np.uint16)
        codes = codes if np.array_equal(own, np.arange(len(own))) else own[codes]
        return Rows(number, clock, chunk.times, values, codes, *np.zeros((2, *values.shape), bool))

    def _result(self, rows: Rows) -> Filtered:
        width = len(self.tags)
        history = replace(
            self._like,
            times=rows.times,
            values=rows.values[:, :width],
            codes=rows.codes[:, :width],
            reasons=self._reasons.texts,
            extra=dict(zip(self._like.extra, rows.values.T[width:], strict=True)),
            extra_codes=dict(zip(self._like.extra, rows.codes.T[width:], strict=True)),
        )
        dropped = tuple(drop for _, _, drop in sorted(self._dropped))
        return Filtered(history, rows.held[:, :width], rows.unsteady[:, :width], dropped)

    def _span(self, value: Any, key: str) -> Span:
        length = span(value)
        if length.timed and self._like.kind not in ("stamp", "number"):
            raise InputError(
                f'[filters]: {key} = "{value}" is a time, but the history has no times. '
                f"Give it a column of stamps, or write a count: {key} = 10."
            )
        return length

    def _drop(self, rows: Rows, column: int, which: np.ndarray, reason: str) -> None:
        if len(which):
            tag, labels = self.tags[column], replace(self._like, times=rows.times[which]).labels()
            found = zip(rows.number[which].tolist(), labels, rows.values[which, column].tolist(), strict=True)
            self._dropped += [
                (number, column, Drop(label, tag, value, reason)) for number, label, value in found
            ]
            self.counts[tag, reason] += len(which)
            rows.values[which, column], rows.codes[which, column] = np.nan, self._reasons.code(reason)

    def _drop_out_of_range(self, rows: Rows, column: int, rules: TagFilters) -> None:
        values = rows.values[:, column]
        if rules.min is not None:
            self._drop(
                rows, column, np.flatnonzero(values < rules.min), f"below the range (min {rules.min:g})"
            )
        if rules.max is not None:
            self._drop(
                rows, column, np.flatnonzero(values > rules.max), f"above the range (max {rules.max:g})"
            )

    def _drop_frozen(self, rows: Rows, column: int, rules: TagFilters) -> None:
        length, key = self._span(rules.frozen, "frozen"), f"frozen {column}"
        good = np.flatnonzero(rows.codes[:, column] == GOOD)
        if not len(good):
            return
        # The run that is under way is carried as its first reading, and how far back that lies.
        value, since, count = self._memory.get(key, (np.nan, 0, 1))
        values = np.append(value, rows.values[good, column])
        clock = np.append(since, rows.clock[good])
        position = np.append(-count, np.arange(len(good)))
        start = signals.run_starts(values)
        stood = clock - clock[start] if length.timed else position - position[start] + 1
        frozen = (stood >= (round(length.size * 1e6) if length.timed else length.size))[1:]
        self._memory[key] = [float(values[-1]), int(clock[start[-1]]), int(len(good) - position[start[-1]])]
        # A meter on an idle line rightly reads zero for days.
        self._drop(rows, column, good[frozen & ((values[1:] != 0) | bool(rules.frozen_at_zero))], "frozen")

    def _drop_spikes(self, rows: Rows, final: bool) -> Rows:
        tested = [(column, band(rules.spike)) for column, rules in self._rules if rules.spike]
        ready, findings, side = len(rows.number), [], signals.NEIGHBOURS
        for column, limit in tested:
            good = np.flatnonzero(rows.codes[:, column] == GOOD)
            past_numbers, past = self._memory.get(f"spike {column}", ([], []))
            numbers = np.append(past_numbers, rows.number[good]).astype("int64")
            values = np.append(past, rows.values[good, column])
            padded = np.concatenate([np.full(side, -np.inf), numbers, np.full(side, np.inf)])
            behind, ahead = numbers - padded[: -2 * side] <= SPIKE_REACH, padded[2 * side :]
            spike = signals.spikes(values, limit) & behind & (ahead - numbers <= SPIKE_REACH)
            waiting = (behind & np.isinf(ahead) & (numbers + SPIKE_REACH >= self._count))[len(past) :]
            if waiting.any() and not final:
                ready = min(ready, int(good[np.argmax(waiting)]))
            findings.append((column, good, numbers, values, spike[len(past) :]))
        for column, good, numbers, values, spike in findings:
            end = len(values) - int(np.count_nonzero(good >= ready))
            recent = slice(max(end - signals.NOISE_MEMORY, 0), end)
            self._memory[f"spike {column}"] = [numbers[recent].tolist(), values[recent].tolist()]
            self._drop(rows, column, good[spike & (good < ready)], "spike")
        self._kept["spike"] = rows.take(np.arange(ready, len(rows.number)))
        return rows.take(slice(ready))

    def _mark_unsteady(self, rows: Rows, column: int, rules: TagFilters) -> None:
        window, key = self._span(self.settings.steady_window or 30, "steady_window"), f"steady {column}"
        is_good = rows.codes[:, column] == GOOD
        past_clock, past, moving = self._memory.get(key, ([], [], False))
        clock = np.append(np.array(past_clock, "int64"), rows.clock[is_good])
        values = np.append(past, rows.values[is_good, column])
        verdicts = np.array([moving])
        if is_good.any():
            starts = signals.window_starts(clock, window)
            verdicts = np.append(verdicts, signals.unsteady(values, starts, band(rules.steady))[len(past) :])
            self._memory[key] = [
                clock[starts[-1] :].tolist(),
                values[starts[-1] :].tolist(),
                bool(verdicts[-1]),
            ]
        # Between a tag's readings, its last verdict stands unless the tag is reported as bad.
        rows.unsteady[:, column] = verdicts[np.cumsum(is_good)] & (rows.codes[:, column] <= EMPTY_CODE)

    def _hold(self, rows: Rows, column: int, length: Span) -> None:
        """Repeat a sample in the empty cells after it. A bad reading ends the hold."""
        key, codes = f"hold {column}", rows.codes[:, column]
        value, since = self._memory.get(key, (None, 0))
        given = (codes == GOOD) | (codes > EMPTY_CODE)
        clock, limit = (rows.clock, round(length.size * 1e6)) if length.timed else (rows.number, length.size)
        values = np.append(np.nan if value is None else value, rows.values[given, column])
        sampled = np.append(since, clock[given])
        last = np.cumsum(given)
        held = ~given & (clock - sampled[last] <= limit) & ~np.isnan(values[last])
        rows.values[held, column], rows.codes[held, column], rows.held[held, column] = (
            values[last[held]],
            GOOD,
            True,
        )
        self._memory[key] = [None if np.isnan(values[-1]) else float(values[-1]), int(sampled[-1])]

    def _average(self, rows: Rows, final: bool) -> Rows:
        length, shift = self._span(self.settings.average, "average"), self.settings.average_from
        if not len(rows.number):
            return rows
        starts = windows(rows, self._like, length, span(shift).size if shift else 0)
        full = not length.timed and rows.number[-1] + 1 - starts[-1] == length.size
        ready = len(starts) if final or full else int(np.argmax(starts == starts[-1]))
        self._kept["average"] = rows.take(np.arange(ready, len(starts)))
        rows, starts = rows.take(slice(ready)), starts[:ready]
        if length.timed:
            stamps = self._like.kind == "stamp"
            rows = rows._replace(
                times=starts.view("datetime64[us]") if stamps else starts / 1e6 / self._like.tick
            )
        sparse = self._reasons.code("too few good readings in the window")
        return means(rows, starts, self.settings.coverage, sparse, self._at_end) if ready else rows
