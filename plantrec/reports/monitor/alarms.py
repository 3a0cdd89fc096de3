"""Alarms in words, and as the JSON lines of docs/monitoring.md."""

from __future__ import annotations

import datetime as dt
from typing import Any

from plantrec.errors import listing
from plantrec.readings.zones import zone
from plantrec.reports.layout import bullets, count, paragraph
from plantrec.reports.rounding import plus_minus
from plantrec.studies.monitor.alarms import Alarm, Event, Kind
from plantrec.studies.monitor.track import Size

FORMAT = 1
LEAK = "leak at "
_VERBS = {"open": "OPENED", "update": "UPDATED", "close": "CLOSED"}


def local(time: str, timezone: str | None) -> str:
    """A stored time as the plant's clock showed it."""
    if time[4:5] != "-" or time[10:11] != "T":
        return time
    stamp = dt.datetime.fromisoformat(time)
    stamp = stamp.astimezone(zone(timezone)) if timezone and stamp.tzinfo else stamp
    clock = stamp.replace(tzinfo=None).isoformat(
        " ", "auto" if stamp.second or stamp.microsecond else "minutes"
    )
    return f"{clock} {stamp.tzname()}" if stamp.tzinfo else clock


def alarm_document(alarm: Alarm, timezone: str | None) -> dict[str, Any]:
    """`size` is that of the first suspect, and `sizes` has that of each one that fits."""
    first = alarm.sizes[0] if alarm.sizes else None
    return {
        "alarm": alarm.number,
        "kind": str(alarm.kind),
        "suspects": sorted(alarm.suspects, key=lambda name: name != (first and first.fault)),
        "residuals": list(alarm.residuals),
        "size": first and first.size,
        "size_sigma": first and first.sigma,
        "unit": first and first.unit,
        "sizes": [size._asdict() for size in alarm.sizes],
        "started": alarm.started,
        "opened": alarm.opened,
        "closed": alarm.closed,
        "message": _message(alarm, local(alarm.started, timezone)),
    }


def event_document(event: Event, case: str, timezone: str | None) -> dict[str, Any]:
    head = {"format": FORMAT, "case": case, "event": event.name, "time": event.time}
    return head | (alarm_document(event.alarm, timezone) if event.alarm else {"message": event.text})


def event_text(line: dict[str, Any], timezone: str | None) -> str:
    """For the terminal."""
    if "alarm" not in line:
        return paragraph(line["message"], "Note: ", "  ")
    head = f"{local(line['time'], timezone)}  ALARM {line['alarm']} {_VERBS[line['event']]}"
    return f"{paragraph(head)}\n{paragraph(line['message'], '  ')}"


def _message(alarm: Alarm, since: str) -> str:
    if alarm.kind == Kind.UNSOLVED:
        if alarm.closed:
            return f"Periods had no solution from {since}. {alarm.note or 'They are solved again.'}"
        return f"No period has had a solution since {since}, so nothing is being checked. {alarm.note}"
    residuals = listing(alarm.residuals)
    ending = alarm.note or "The residuals are back to normal."
    if alarm.kind == Kind.MODEL:
        if alarm.closed:
            return f"The data disagreed with the model from the start, in {residuals}. {ending}"
        return (
            f"The data disagree with the model from the start ({since}), in {residuals}. So many faults at "
            "once are unlikely. Check the constants, units and sigmas of the case: "
            '"plantrec calibrate" fits constants to a history. If steady biases of about a sigma are normal '
            "here, raise drift under [monitor]. Until then the reconciled values are in doubt, and only the "
            "other equations are watched."
        )
    sentences = [f"{'From' if alarm.closed else 'Since'} {since}, {_suspects(alarm)}."]
    sentences.append(f"{'Residuals' if len(alarm.residuals) > 1 else 'Residual'} in alarm: {residuals}.")
    if len(alarm.suspects) > 1:
        told = "could not" if alarm.closed else "do not so far"
        sentences.append(
            f"The readings {told} tell these apart"
            + (f", but lean to {alarm.likeliest}." if alarm.likeliest else ".")
        )
    if alarm.closed:
        sentences.append(ending)
        if (
            not alarm.note
            and len(alarm.suspects) > 1
            and any(name.startswith(LEAK) for name in alarm.suspects)
        ):
            sentences.append(
                "A level that has jumped and stays wrong leaves no further trace, so check that too."
            )
    elif alarm.from_start:
        sentences.append("It has been so from the first periods, so the model may be at fault instead.")
    return " ".join(sentences)


def _suspects(alarm: Alarm) -> str:
    tense = "read" if alarm.closed else "reads"
    parts = [_size(size, tense) for size in alarm.sizes[:3]]
    sized = {size.fault for size in alarm.sizes[:3]}
    if others := [
        f"a {name}" if name.startswith(LEAK) else name for name in alarm.suspects if name not in sized
    ]:
        parts.append(f"the fault is {listing(others, 'or', most=10)}")
    return "; or ".join(parts)


def _size(size: Size, verb: str) -> str:
    amount = plus_minus(abs(size.size), size.sigma, size.unit)
    if size.fault.startswith(LEAK):
        if size.size < 0:
            return f"an unmetered inflow (a negative {size.fault}) adds {amount} in its balance's units"
        return f"a {size.fault} takes {amount} in its balance's units"
    share = f" ({100 * abs(size.share):.{1 if abs(size.share) < 0.1 else 0}f} %)" if size.share else ""
    return f"{size.fault} {verb} {amount}{share} too {'high' if size.size > 0 else 'low'}"


def summary_text(document: dict[str, Any]) -> str:
    """What a monitor says when it ends."""
    alarms = document["open_alarms"]
    done = (
        f"{count(document['stored'], 'period')} went into"
        if document["stored"]
        else "There was nothing new for"
    )
    lines = [paragraph(f'{done} {document["store"]}, under the name "{document["case"]}".')]
    if waiting := document["provisional"]:
        lines.append(
            paragraph(
                "Provisional until later readings come, and not yet seen by the alarms: the last "
                f"{count(waiting, 'period')}."
            )
        )
    listed = bullets("Open alarms", [f"Alarm {alarm['alarm']}: {alarm['message']}" for alarm in alarms])
    quiet = (
        "No alarm is open."
        if document["tested"]
        else "No reading has been checked against the others so far."
    )
    return "\n".join([*lines, listed or quiet]) + "\n"
