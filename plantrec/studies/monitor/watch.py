"""From solved periods to alarms.

The charts run on the residuals that no open alarm accounts for. When one rises, a track starts to gather
evidence, and when it passes its limit the track becomes an alarm. The suspects are then set aside, so one
fault is one alarm, and the rest of the plant stays under watch.
"""

from __future__ import annotations

import dataclasses
import functools
import operator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from plantrec.errors import listing
from plantrec.solver.engine import Engine
from plantrec.studies.monitor.alarms import Alarm, Event, Kind
from plantrec.studies.monitor.charts import Charts
from plantrec.studies.monitor.curvature import Curvature
from plantrec.studies.monitor.faults import Faults
from plantrec.studies.monitor.mismatch import Mismatch
from plantrec.studies.monitor.residuals import TooLarge
from plantrec.studies.monitor.track import ALL_ROWS, Track
from plantrec.studies.monitor.view import Aside, Evidence, Look, Reductions, View, evidence_of
from plantrec.studies.series.stepper import Period, Status
from plantrec.studies.store.records import stored_time

STATE_FORMAT = 1
RISING = 0.25  # the part of its limit at which a chart gets a track
EARLY = 20  # a fault that starts within this many periods has been there from the start
MANY = 3  # so many faults from the start are put down to the model
MOST_OPEN = 25
SENSOR = "sensor "  # before a tag, in the name of its channel


@dataclass(frozen=True)
class Outcome:
    """Of one period. Each residual has its z, and its highest cumulative sum as a part of the limit. One that
    an open alarm accounts for has no sum."""

    events: list[Event] = field(default_factory=list)
    residuals: dict[str, tuple[float, float | None]] = field(default_factory=dict)


class Watch:
    """`state()` is JSON. A state made for another version of the case is not used, and its alarms are
    closed."""

    def __init__(self, engine: Engine, state: dict[str, Any] | None = None) -> None:
        self._engine, self._spec = engine, engine.plant.spec.monitor
        self._faults = Faults(engine.model)
        self._reductions = reductions = Reductions(self._faults)
        self._identity, state = [STATE_FORMAT, engine.plant.fingerprint], state or {}
        self._numbers: int = state.get("numbers", 0)
        self._outdated: list[Alarm] = []
        if state and state["identity"] != self._identity:
            self._outdated, state = (
                [Alarm.restored(alarm) for alarm, _ in state["open"] if alarm["number"]],
                {},
            )
        self.periods: int = state.get("periods", 0)  # those that tested anything
        self._said: list[str] = state.get("said", [])
        self._failures: list[Any] = state.get("failures", [0, ""])  # how many in a row, and since when
        self._view, self._charts = (
            View(reductions, state.get("view")),
            Charts(self._spec, state.get("charts")),
        )
        self._mismatch = Mismatch(reductions, state.get("mismatch"))
        self._rising = Track.restored(reductions, state["rising"]) if state.get("rising") else None
        self._open: list[tuple[Alarm, Any]] = [
            (Alarm.restored(alarm), track and Track.restored(reductions, track))
            for alarm, track in state.get("open", ())
        ]
        self._curvature = Curvature(engine)
        self._channels = [SENSOR + tag for tag in engine.plant.tags]

    @property
    def open_alarms(self) -> list[Alarm]:
        return [alarm for alarm, _ in self._open if alarm.number]

    def state(self) -> dict[str, Any]:
        return {
            "identity": self._identity, "numbers": self._numbers, "periods": self.periods, "said": self._said,
            "failures": self._failures, "view": self._view.state(), "charts": self._charts.state(),
            "mismatch": self._mismatch.state(), "rising": self._rising and self._rising.state(),
            "open": [[vars(alarm), track and track.state()] for alarm, track in self._open],
        }  # fmt: skip

    def step(self, period: Period, time: str | None = None) -> Outcome:
        self._time, self._outcome = time or stored_time(period.time), Outcome()
        while self._outdated:
            self._closed(self._outdated.pop(0), "The case has changed, so the tests start afresh.")
        self._count_failures(period)
        tracks = list(filter(None, [self._rising, *(track for _, track in self._open)]))
        if period.diagnosis is None or not period.follows:
            self._view.forget()
            self._mismatch.view.forget()
            for track in tracks:
                track.forget()
        if period.diagnosis is not None:
            first = period.diagnosis.first
            point = self._curvature.point(first, tracks, self._mismatch.aside)
            try:
                self._test(evidence_of(self._faults, first, period.held, point))
            except TooLarge:
                self._say(
                    "large", "No alarm can be raised: unmeasured variables tie too many equations together."
                )
        return self._outcome

    def _test(self, evidence: Evidence) -> None:
        self._follow_open(evidence)
        before, aside = self._view.memory, self._aside()
        look = self._view.look(evidence, aside)
        if look is None or not look.residuals.names:
            self._announce(hurry=True)
            return
        self.periods += 1
        names, z = self._channels_of(look)
        shares = self._charts.add(names, z, self.periods, self._time)
        count = len(look.residuals.names)
        self._outcome.residuals.update(
            zip(names[:count], zip(z.tolist(), shares.tolist(), strict=True), strict=False)
        )
        lead = int(np.argmax(shares + 1e-9 * np.abs(z)))
        if shares[lead] < RISING or len(self._open) >= MOST_OPEN:
            self._rising = None
        else:
            self._choose_track(before, look, names[lead], lead if lead < count else None)
            self._follow_rising(evidence, aside, look, names)
        others = (
            [name for name in names[:count] if self._charts.signal(name).share >= RISING]
            if self._held()
            else []
        )
        self._announce(hurry=not others or self.periods > 3 * EARLY)
        if self.periods % 50 == 0:
            self._mind_noise()

    def _channels_of(self, look: Look) -> tuple[list[str], np.ndarray]:
        """The residuals; and, unless there are too many, the test that is best for each sensor in several."""
        names = look.residuals.names
        if not 1 < len(names) <= ALL_ROWS:
            return names, look.z
        values, signatures = look.whitened
        lengths = np.linalg.norm(signatures[:, : self._faults.sensors], axis=0)
        seen = np.flatnonzero(lengths)
        scores = values @ signatures[:, seen] / lengths[seen]
        return names + [self._channels[i] for i in seen.tolist()], np.append(look.z, scores)

    def _choose_track(self, before: np.ndarray, look: Look, name: str, row: int | None) -> None:
        signal, track = self._charts.signal(name), self._rising
        keeps_up = track and self._charts.signal(track.facts["channel"]).share >= 0.6 * signal.share
        if track and keeps_up and signal.start <= track.facts["began"]:
            return
        sensor = None if row is not None else self._faults.positions[name.removeprefix(SENSOR)]
        # A chart on a tank's balance rises late, when the carried level has long been drawn along by the
        # fault.
        effects = look.residuals.effects
        rows = [row] if sensor is None else np.flatnonzero(abs(effects[:, [sensor]]).sum(axis=1))
        view = self._view.branch(
            before, doubted=bool(abs(effects[rows][:, self._faults.carried]).sum(axis=1).all())
        )
        self._rising = Track.begin(self._faults, view, look, row, sensor)
        self._rising.facts |= {"channel": name, "began": self.periods}

    def _follow_rising(self, evidence: Evidence, aside: Aside, look: Look, names: list[str]) -> None:
        track = self._rising
        assert track
        signal = self._charts.signal(track.facts["channel"])
        track.facts["noise"] = signal.noise
        track.follow(evidence, aside, self._spec, is_open=False)
        if not track.suspects or signal.share < (1 if track.is_convincing else 2):
            return
        self._rising, found = None, look.residuals
        touched = [
            found.names[row] for row in np.flatnonzero(abs(found.effects[:, track.suspects]).sum(axis=1))
        ]
        track.facts["tripped"] = track.facts["tripped"] or [
            max(touched or found.names, key=lambda name: self._charts.signal(name).share)
        ]
        alarm = Alarm(0, Kind.FAULT, signal.time, self._time, from_start=signal.start <= EARLY)
        self._curvature.check_sizes(evidence.solution, track, aside)
        self._open.append((self._current(alarm, track), track))
        self._charts.clear([*touched, signal.name, *self._channels])
        self._view.forget()
        blamed = any(alarm.kind == Kind.MODEL for alarm, _ in self._open)
        if alarm.from_start and (blamed or len(self._held()) >= MANY):
            self._blame_model(look)

    def _follow_open(self, evidence: Evidence) -> None:
        for alarm, track in list(self._open):
            if alarm.kind == Kind.UNSOLVED:
                continue
            at = self._open.index((alarm, track))
            if track is None:
                gone, now = self._mismatch.is_gone(evidence, self._aside(but=at), self._spec), alarm
            else:
                gone = track.follow(evidence, self._aside(but=at), self._spec, is_open=True) and bool(
                    alarm.number
                )
                now = self._current(alarm, track)
            self._open[at] = now, track
            self._outcome.residuals.update(
                (name, (z, None)) for name, z in (track or self._mismatch).latest.items()
            )
            if gone:
                del self._open[at]
                self._closed(now)
            elif (
                alarm.number and set(now.suspects) != set(alarm.suspects) and self._is_news(alarm, now, track)
            ):
                self._outcome.events.append(Event("update", self._time, now))
            if gone or len(now.suspects) != len(alarm.suspects):
                self._view.forget()

    @staticmethod
    def _is_news(alarm: Alarm, now: Alarm, track: Track) -> bool:
        """A long list that shrinks name by name is not announced each time."""
        told = track.facts.get("told", len(alarm.suspects))
        news = len(now.suspects) <= max(3, told // 2) or not set(now.suspects) <= set(alarm.suspects)
        track.facts["told"] = len(now.suspects) if news else told
        return news

    def _current(self, alarm: Alarm, track: Track) -> Alarm:
        suspects = tuple(self._faults.names[column] for column in track.suspects)
        return dataclasses.replace(
            alarm,
            suspects=suspects,
            likeliest=track.likeliest(),
            sizes=tuple(track.sizes()),
            residuals=tuple(track.facts["tripped"]),
        )

    def _aside(self, but: int | None = None) -> Aside:
        parts = (
            track.aside() if track else self._mismatch.aside
            for at, (alarm, track) in enumerate(self._open)
            if at != but and alarm.kind != Kind.UNSOLVED
        )
        return functools.reduce(operator.or_, parts, Aside())

    def _held(self) -> list[tuple[Alarm, Any]]:
        return [entry for entry in self._open if not entry[0].number]

    def _announce(self, hurry: bool) -> None:
        """A fault from the start waits while other charts are rising too: then the model is the likelier
        cause."""
        for at, (alarm, track) in enumerate(self._open):
            if not alarm.number and (hurry or not alarm.from_start or alarm.kind != Kind.FAULT):
                self._numbers += 1
                self._open[at] = dataclasses.replace(alarm, number=self._numbers, opened=self._time), track
                self._outcome.events.append(Event("open", self._time, self._open[at][0]))

    def _blame_model(self, look: Look) -> None:
        held = self._held()
        off = [name for alarm, _ in held for name in alarm.residuals]
        off += [name for name in look.residuals.names if self._charts.signal(name).share >= 0.6]
        rows = {name: row for _, track in held for name, row in track.facts["equations"].items()}
        rows |= dict(zip(look.residuals.names, look.residuals.equations.tolist(), strict=True))
        self._mismatch.add({name: rows[name] for name in off if name in rows})
        self._charts.clear(off)
        earlier = next((alarm for alarm, _ in self._open if alarm.kind == Kind.MODEL), None)
        alarm = earlier or Alarm(0, Kind.MODEL, held[0][0].started, self._time, from_start=True)
        self._open = [entry for entry in self._open if entry[0].number and entry[0] is not earlier]
        self._open.append((dataclasses.replace(alarm, residuals=self._mismatch.residuals), None))

    def _count_failures(self, period: Period) -> None:
        entry = next((entry for entry in self._open if entry[0].kind == Kind.UNSOLVED), None)
        # While the alarm is open, the count is of the solved periods in a row.
        if period.status in ((Status.SOLVED,) if entry else (Status.FAILED, Status.EMPTY)):
            self._failures = [self._failures[0] + 1, self._failures[1] if self._failures[0] else self._time]
        elif period.status != Status.UNSTEADY:
            self._failures = [0, ""]
        if self._failures[0] < (self._spec.clear if entry else self._spec.persistence):
            return
        if entry:
            self._open.remove(entry)
            self._closed(entry[0])
        else:
            self._open.append(
                (Alarm(0, Kind.UNSOLVED, self._failures[1], self._time, note=period.message), None)
            )
            self._announce(hurry=False)
        self._failures = [0, ""]

    def _closed(self, alarm: Alarm, note: str = "") -> None:
        self._outcome.events.append(
            Event("close", self._time, dataclasses.replace(alarm, closed=self._time, note=note))
        )

    def _mind_noise(self) -> None:
        wide = {
            name: ratio for name, ratio in self._charts.noisy(1.5, 100).items() if not name.startswith(SENSOR)
        }
        if wide:
            self._say(
                "noise",
                f"The readings in {listing(wide)} scatter up to {max(wide.values()):.1f} times as widely as "
                "the sigmas say. The alarms allow for that, but the reconciled sigmas are too small and "
                'the global test fails too often. "plantrec variances" estimates sigmas from repeated '
                "readings.",
            )

    def _say(self, key: str, text: str) -> None:
        if key not in self._said:
            self._said.append(key)
            self._outcome.events.append(Event("notice", self._time, text=text))
