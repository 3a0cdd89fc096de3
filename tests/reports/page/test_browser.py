"""The result page in headless Chromium. `open_page` fails a test on any error or request."""

from pathlib import Path

import pytest

import plantrec
from benchmarks.plants import chain, mesh

COLLISIONS = Path(__file__).with_name("collisions.js").read_text(encoding="utf-8")


def section(page, title):
    return page.locator("section", has=page.locator(f'h2:text-is("{title}")'))


def column(table, k):
    return table.locator(f"tbody td:nth-child({k})").all_inner_texts()


def pipe(*sigmas):
    """Meters on one flow: each one's share is its weight, 1 / sigma^2, over their sum."""
    sensors = {f"M{k}": {"measures": "F", "value": 100 + k, "sigma": s} for k, s in enumerate(sigmas, 1)}
    return plantrec.reconcile(plantrec.Case(sensors=sensors, results={"twice": "2*F"}))


def as_flowsheet(plant):
    units = {
        name: {"type": "node", "in": [f"S{s}" for s in into], "out": [f"S{s}" for s in out]}
        for name, (into, out, assay) in plant.balances().items()
        if assay == 0
    }
    sensors = {
        f"FI-{s}": {"measures": f"S{s}.mass_flow", "value": plant.readings[s], "sigma": plant.sigmas[s]}
        for s in range(len(plant.ends))
    }
    return plantrec.Case(units=units, sensors=sensors)


@pytest.mark.parametrize("name", ["ammonia", "flotation", "lvd", "steam-plant", "separator", "vdi2048"])
def test_a_shipped_case_fits_the_page_with_no_label_covered(open_page, shipped, name):
    page = open_page(shipped(name).to_html())
    assert page.evaluate(COLLISIONS) == []
    assert page.evaluate(
        "[...document.querySelectorAll('html, .scroll')].every(e => e.scrollWidth <= e.clientWidth)"
    )


@pytest.mark.parametrize("plant", [chain(80), mesh(110), chain(900)], ids=["recycles", "mesh", "in part"])
def test_a_generated_flowsheet_has_no_label_covered(open_page, plant):
    page = open_page(plantrec.reconcile(as_flowsheet(plant)).to_html())
    assert page.locator(".stream").count() > 15
    assert page.evaluate(COLLISIONS) == []


def test_the_search_for_covered_labels_finds_one(open_page, shipped):
    page = open_page(shipped("flotation").to_html())
    page.evaluate("document.querySelector('.stream text').y.baseVal[0].value += 11")
    assert "S1" in page.evaluate(COLLISIONS)


def test_the_verdict_leads_and_the_suspects_are_marked(open_page, shipped):
    page = open_page(shipped("lvd").to_html())
    assert "do not fit the model (27.7 against a limit of 9.5" in page.inner_text("main > :first-child")
    assert "V31 or V39" in page.inner_text("#actions")
    assert {"v:V31", "v:V39"} == {s.get_attribute("data-pick") for s in page.locator(".stream.bad").all()}


def test_a_likely_leak_is_marked_on_its_unit(open_page):
    units = {"PIPE": {"type": "node", "in": "A", "out": "B"}}
    sensors = {
        f"{stream}{k}": {"measures": f"{stream}.mass_flow", "value": value, "sigma": 1}
        for stream, value in (("A", 100), ("B", 90))
        for k in range(3)
    }
    page = open_page(plantrec.reconcile(plantrec.Case(units=units, sensors=sensors)).to_html())
    assert page.locator(".unit.bad text").all_text_contents() == ["PIPE", "▲ leak"]


def test_an_imbalance_is_shown_before_and_after(open_page):
    sensors = {"A": {"value": 130, "sigma": 3}, "B": {"value": 100, "sigma": 4}}
    page = open_page(
        plantrec.reconcile(plantrec.Case(equations={"pipe": "A = B"}, sensors=sensors)).to_html()
    )
    cells = section(page, "Imbalances").locator("td").all_text_contents()
    assert cells[:6] == ["pipe", "30.0", "5.0", "0", "6.0", "open"]


def test_a_click_on_a_variable_shows_bars_of_its_sensors(open_page):
    page = open_page(pipe(1, 2).to_html())
    assert page.locator("#panel").is_hidden()
    section(page, "Variables").get_by_role("button", name="twice").click()
    panel = page.locator("#panel")
    assert (column(panel, 1), column(panel, 3), column(panel, 4)) == (
        ["M1", "M2"], ["80.0 %", "20.0 %"], ["1.6", "0.4"],
    )  # fmt: skip
    long, short = (bar.bounding_box()["width"] for bar in panel.locator(".share i").all())
    assert long / short == pytest.approx(4, rel=0.02)


def test_a_click_on_a_sensor_shows_what_rests_on_it_and_back_returns(open_page):
    page = open_page(pipe(1, 2).to_html())
    page.click('.figures [data-pick="v:twice"]')
    panel = page.locator("#panel")
    panel.get_by_role("button", name="M2").click()
    assert (sorted(column(panel, 1)), column(panel, 3)) == (["F", "twice"], ["20.0 %"] * 2)
    assert "Cross-checked and improved" in panel.inner_text()
    panel.get_by_role("button", name="Back").click()
    assert panel.locator("h2").inner_text() == "twice"
    page.keyboard.press("Escape")
    assert panel.is_hidden()


def test_a_stream_opens_its_flow_in_the_sensors_unit(open_page, shipped):
    result = shipped("ammonia")
    page = open_page(result.to_html())
    page.click('.stream[data-pick="v:FL.mass_flow"] text')
    value, _, _, unit = page.inner_text("#panel .value").split()
    assert (float(value), unit) == (pytest.approx(result.sensors.reconciled["FL_MASSF"], abs=0.005), "t/h")


def test_sorting_is_by_number_and_covers_the_rows_not_yet_shown(open_page):
    values = [(7 * k) % 120 - 15.5 for k in range(120)]
    sensors = {f"T{k}": {"value": value, "sigma": 1} for k, value in enumerate(values)}
    page = open_page(plantrec.reconcile(plantrec.Case(sensors={"gone": {"sigma": 1}, **sensors})).to_html())
    table = section(page, "Sensors").locator(".table")
    for descending in (False, True):
        table.get_by_role("button", name="measured").click()
        assert [float(text) for text in column(table, 2)] == sorted(values, reverse=descending)[:40]
    table.get_by_role("button", name="Show more").click()
    assert column(table, 1)[120:] == ["gone"]
    table.get_by_role("button", name="tag").click()
    assert column(table, 1)[:4] == ["gone", "T0", "T1", "T2"]


def test_a_large_plant_shows_little_at_first_and_search_finds_any_row(open_page):
    result = plantrec.reconcile(plantrec.Case(**chain(5200).sections()))
    page = open_page(result.to_html())
    assert page.evaluate("document.querySelectorAll('*').length") < 8000
    table, last = section(page, "Variables").locator(".table"), result.variables.index[-1]
    table.get_by_role("searchbox").fill(last.upper())
    table.get_by_role("button", name=last, exact=True).click()
    assert page.inner_text("#panel h2") == last
    section(page, "Sensors").locator('td [data-pick^="s:"]').first.click()
    page.click('#panel p [data-pick^="v:"]')
    assert page.locator("#panel .share").count() > 0
    page.keyboard.press("Escape")
    table.get_by_role("searchbox").fill("no such name")
    assert "0 of 0 matching" in table.inner_text()


def test_printing_unfolds_every_row(open_page, shipped):
    result = shipped("flotation")
    page = open_page(result.to_html())
    page.evaluate(
        "addEventListener('beforeprint', () => window.printed = "
        "[...document.querySelectorAll('tbody')].pop().rows.length)"
    )
    assert page.pdf().startswith(b"%PDF")
    assert page.evaluate("printed") == len(result.variables) > 25
    assert len(column(section(page, "Variables"), 1)) == 25


def test_markup_in_names_stays_text(open_page):
    tags = [
        '<img src=x onerror="alert(1)">',
        "</script><b>",
        "<!--<script>",
        "=1+1",
        "{{7*7}}&amp;",
        "__proto__",
    ]
    sensors = {f"T{k}": {"measures": "A", "value": 10, "sigma": 1} for k in range(45)}
    sensors |= {tag: {"measures": "B", "value": 10, "sigma": 0.5} for tag in tags}
    case = plantrec.Case(
        title=tags[0],
        variables={"C": {"unit": "<i>t</i>"}},
        equations={tags[1]: "A = B + C"},
        sensors=sensors,
    )
    result = plantrec.reconcile(case)
    page = open_page(result.to_html())
    table = section(page, "Sensors").locator(".table")
    table.get_by_role("button", name="Show more").click()
    for tag in tags:
        table.get_by_role("button", name=tag, exact=True).click()
        assert page.inner_text("#panel h2") == tag
    assert page.title() == page.inner_text("h1") == tags[0]
    assert page.locator("img, b").count() == 0
    page = open_page(f"<link rel=icon href=data:,>{result._repr_html_()}")
    assert tags[0] in page.inner_text("body")
    assert page.locator("img, b, script").count() == 0
