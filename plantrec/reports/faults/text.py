"""The terminal report's blocks on gross errors."""

from __future__ import annotations

from typing import Any

from plantrec.errors import listing
from plantrec.reports.faults.words import explanation_text, winners
from plantrec.reports.layout import count, paragraph, table
from plantrec.reports.rounding import by_sigma, chance, fixed, percent, two_digits

Document = dict[str, Any]

FEW = 12  # rows of a table here, unless all are asked for


def sections(document: Document, most: int | None) -> list[str]:
    """Further blocks of the terminal report."""
    few = most and min(most, FEW)
    return [
        _suspects(document, most),
        _explanations(document, few),
        _steps(document, few),
        _balances(document, few),
        _signatures(document) if most is None else "",
        _undetected(document, few),
        _sensor_tests(document) if most is None else "",
    ]


def _suspects(document: Document, most: int | None) -> str:
    found, rows = document["gross_errors"], []
    for suspect in document["suspects"]:
        for k, member in enumerate(suspect["members"]):
            sensor, sigma = document["sensors"][member["tag"]], member["bias_sigma"]
            rows.append(
                [
                    ("or " if k else "") + member["tag"],
                    "" if k else fixed(suspect["z"]),
                    by_sigma(member["bias"], sigma),
                    two_digits(sigma),
                    member["unit"] or "",
                    chance(sensor["fault_probability"]),
                    "" if sensor["state"] == "used" else sensor["state"],
                ]
            )
    header = ["tag", ">z", ">bias", ">sigma", "unit", ">chance faulty", ""]
    return table(f"Suspects (|z| above {fixed(found['limit'], 2)})", header, rows, most)


def _explanations(document: Document, most: int | None) -> str:
    found, best = document["gross_errors"], winners(document)
    if not document["suspects"] and found["first"]["passed"] is not False:
        return ""
    lines, part = [], None
    for explanation in found["explanations"][:most]:
        if len(best) > 1 and explanation["part"] != part:
            lines.append(f"  part {(part := explanation['part'])} of the plant")
        lines.append(
            paragraph(explanation_text(explanation["faults"]), f"{chance(explanation['probability']):>13}  ")
        )
    if not lines:
        return ""
    if most and len(found["explanations"]) > most:
        lines.append(f"  ... and {len(found['explanations']) - most:,} more (--all shows them).")
    if (check := found["confirmation"]) is None:
        if any(explanation["faults"] for explanation in best):
            lines.append("  No full solve has checked these (--test confirm=true asks for one).")
    elif check["objective"] is not None:
        left = count(check["redundancy"], "redundancy", "redundancies")
        ending = {True: ", which passes", False: ", which still fails", None: ""}[check["passed"]]
        text = (
            f"A full solve without the likeliest faults gives {fixed(check['objective'])} on {left}{ending}."
        )
        lines.append(paragraph(text, "  "))
    return "\n".join(["Likeliest explanations", *lines])


def _steps(document: Document, most: int | None) -> str:
    found = document["gross_errors"]
    if not found["steps"]:
        return ""
    named = [("all readings", found["first"])]
    named += [(f"{step['action']} {listing(step['tags'], most=3)}", step) for step in found["steps"]]
    rows = [
        [
            name,
            fixed(fit["objective"]),
            fixed(fit["critical"]),
            str(fit["redundancy"]),
            {True: "passes", False: "fails", None: "no test"}[fit["passed"]],
            listing(fit.get("unobservable", ()), most=2),
        ]
        for name, fit in named
    ]
    return table("Steps", ["", ">objective", ">limit", ">redundancy", "", "lost"], rows, most)


def _balances(document: Document, most: int | None) -> str:
    """Those that fail, where something is wrong; or all of them when everything is asked for."""
    found, limit = document["gross_errors"], fixed(document["gross_errors"]["balance_limit"], 2)
    shown = [balance for balance in document["balances"] if balance["z"] is not None]
    title = f"Balances on the raw readings (limit of |z|: {limit})"
    if most:
        wrong = document["suspects"] or found["first"]["passed"] is False
        shown = sorted(
            (b for b in shown if wrong and not b["passed"]), key=lambda balance: -abs(balance["z"])
        )
        title = f"Balances that the raw readings leave open (|z| above {limit})"
    rows = [
        [
            b["name"]
            if len(b["equations"]) <= 3
            else f"{b['equations'][0]} + {len(b['equations']) - 1} more",
            by_sigma(b["imbalance"], b["sigma"]),
            two_digits(b["sigma"]),
            b["unit"] or "",
            fixed(b["z"]),
            "" if most or b["passed"] else "open",
        ]
        for b in shown
    ]
    return table(title, ["balance", ">imbalance", ">sigma", "unit", ">z", ""], rows, most)


def _signatures(document: Document) -> str:
    lines = [
        paragraph(
            listing((" + ".join(tags) for tags in match["sets"]), "or", most=6)
            + ("" if match["complete"] else " (the search was cut short)"),
            f"  {count(match['faults'], 'fault')}, distance {match['distance']}: ",
            "      ",
        )
        for match in document["gross_errors"].get("signatures", ())
    ]
    return "\n".join(["Signatures nearest to the open balances", *lines]) if lines else ""


def _undetected(document: Document, most: int | None) -> str:
    found, rows = document["gross_errors"], []
    for name, entries in found["undetected"].items():
        checked = [entry for entry in entries[1:] if entry["bias"] is not None] or entries[1:]
        for k, entry in enumerate(entries[:1] + checked[:1] if most else entries):
            sizes = zip(
                ("bias", "shift"),
                (document["sensors"][entry["tag"]], document["variables"][name]),
                strict=True,
            )
            cells = [f"{two_digits(entry[key])} {owner['unit'] or ''}".strip() for key, owner in sizes]
            rows.append(
                ["" if k else name, entry["tag"], *(("any", "no limit") if entry["bias"] is None else cells)]
            )
    title = f"Biases that could go unnoticed (the size caught {percent(found['power'])} of the time)"
    return table(title, ["result", "sensor", ">bias", ">moves the result"], rows, most)


def _sensor_tests(document: Document) -> str:
    rows = [
        [
            tag,
            chance(sensor["fault_probability"]),
            fixed(sensor["first_z"]),
            fixed(sensor["vdi_ratio"], 2),
            two_digits(sensor["detectable_bias"]),
            sensor["unit"] or "",
            "trusted" if sensor["trusted"] else "",
        ]
        for tag, sensor in document["sensors"].items()
        if sensor["measured"] is not None and sensor["sigma"]
    ]
    quality = document["global_test"]["quality"]
    title = "Sensor tests" + ("" if quality is None else f" (VDI 2048 quality: {fixed(quality, 2)})")
    return table(
        title, ["tag", ">chance faulty", ">first z", ">VDI ratio", ">detectable bias", "unit", ""], rows
    )
