"""The examples in the README and the manual run, and print what the pages show.

A fence with title="name" is written to that file. Then `python` fences and the `$ plantrec` lines of
`console` fences run in page order. The lines shown under a command must appear in its output.
"""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def fences(page):
    return FENCE.findall(page.read_text(encoding="utf-8"))


def has_examples(page):
    return any(kind in ("python", "console") for kind, _, _ in fences(page))


@pytest.mark.parametrize("page", [page for page in PAGES if has_examples(page)], ids=lambda page: page.name)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": __name__}
    for kind, title, body in fences(page):
        if title:
            Path(title).parent.mkdir(parents=True, exist_ok=True)
            Path(title).write_text(body, encoding="utf-8")
        elif kind == "python":
            exec(compile(body, page.name, "exec"), namespace)
        elif kind == "console":
            for command, shown in re.findall(r"^\$ plantrec (.*)\n((?:(?!\$ ).*\n)*)", body, re.MULTILINE):
                run = cli(*shlex.split(command, comments=True))
                assert run.code == 0, f"plantrec {command}: {run.err}"
                for passage in shown.split("..."):
                    assert " ".join(passage.split()) in " ".join(run.out.split()), run.out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = FENCE.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []
