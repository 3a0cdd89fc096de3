"""The frame of every page: the verdict, what to do, the sections, and what made the report."""

from __future__ import annotations

import base64
import functools
import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any

from markupsafe import Markup

ACTIONS = 8  # shown at once; the rest unfold


@dataclass(frozen=True)
class Figure:
    """A headline number under the verdict. With a `pick`, a click on it explores that name."""

    label: str
    value: str
    note: str = ""
    tone: str = ""
    pick: str = ""


@dataclass(frozen=True)
class Section:
    """A section with no block, or only empty ones, is left out."""

    title: str
    blocks: Sequence[str]
    note: str = ""


def page(
    title: str,
    *,
    verdict: str,
    tone: str = "",
    kind: str = "",
    actions: Sequence[str] = (),
    warnings: Sequence[str] = (),
    figures: Sequence[Figure] = (),
    sections: Iterable[Section] = (),
    provenance: Mapping[str, Any] | None = None,
    refresh: int | None = None,
    scripts: Sequence[str] = (),
) -> str:
    """`refresh` reloads the page after that many seconds. `scripts` names further files of assets/."""
    style = _asset("page.css") + _asset("drawing.css")
    script = "".join(_asset(name) for name in ("page.js", *scripts))
    return _template("page.html").render(
        title=title or kind or "plantrec", verdict=verdict, tone=tone, kind=kind if title else "",
        actions=list(actions), warnings=list(warnings), figures=figures, most=ACTIONS, refresh=refresh,
        sections=[(part, body) for part in sections if (body := _blocks(part.blocks))],
        provenance=provenance_rows(provenance or {}), style=Markup(style), script=Markup(script),
        policy=f"default-src 'none'; style-src {_hash(style)}; script-src {_hash(script)}; img-src data:; "
        "base-uri 'none'; form-action 'none'",
    )  # fmt: skip


def card(
    title: str,
    *,
    verdict: str,
    tone: str = "",
    actions: Sequence[str] = (),
    tables: Sequence[tuple[Sequence[str], Sequence[Sequence[str]]]] = (),
    footnote: str = "",
    most: int = 20,
) -> str:
    """For a notebook. Each table is (header, rows of text), and shows its first `most` rows."""
    colour = {"good": "#1b7f4b", "warn": "#c77700", "bad": "#c0302b"}.get(tone, "#7b8794")
    return _template("card.html").render(
        title=title,
        verdict=verdict,
        colour=colour,
        actions=actions,
        tables=tables,
        footnote=footnote,
        most=most,
    )


def grid(blocks: Iterable[str]) -> Markup:
    """Charts side by side, two to a row."""
    body = _blocks(blocks)
    return body and Markup('<div class="grid">{}</div>').format(body)


def details(summary: str, blocks: Iterable[str]) -> Markup:
    """Folded on the screen, and open on paper."""
    body = _blocks(blocks)
    return body and Markup("<details><summary>{}</summary>{}</details>").format(summary, body)


def note(text: str) -> Markup:
    return Markup('<p class="note">{}</p>').format(text) if text else Markup()


def data(name: str, content: Any) -> Markup:
    """JSON for one of the page's scripts. With no "<" in it, no text can end the element."""
    text = json.dumps(content, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
    return Markup('<script type="application/json" id="{}">{}</script>').format(name, Markup(text))


def provenance_rows(provenance: Mapping[str, Any]) -> list[tuple[str, str]]:
    names = {"version": "plantrec version", "inputs_sha256": "Inputs, SHA-256"}
    return [
        (names.get(key) or key.replace("_", " ").capitalize(), _in_words(value, outer=True))
        for key, value in provenance.items()
        if value not in ({}, [], None)
    ]


def _in_words(value: Any, outer: bool = False) -> str:
    if isinstance(value, Mapping):
        text = ", ".join(f"{key} = {_in_words(item)}" for key, item in value.items() if item is not None)
        return text if outer else f"{{{text}}}"
    return value if isinstance(value, str) else json.dumps(value, default=str, ensure_ascii=False)


def _blocks(blocks: Iterable[str]) -> Markup:
    paragraph = Markup("<p>{}</p>")
    return Markup().join(b if isinstance(b, Markup) else paragraph.format(b) for b in blocks if b)


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


@functools.cache
def _asset(name: str) -> str:
    return resources.files(__package__).joinpath("assets", name).read_text(encoding="utf-8")


@functools.cache
def _template(name: str) -> Any:
    import jinja2

    return jinja2.Template(
        _asset(name), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
