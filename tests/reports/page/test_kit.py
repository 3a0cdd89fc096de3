import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from plantrec.reports import page as kit
from plantrec.reports.page import svg
from plantrec.reports.page.trend import extremes


def drawing(figure):
    return ElementTree.fromstring(re.search(r"<svg.*</svg>", str(figure), re.S)[0])


def words(figure):
    return [text.text or text[0].tail for text in drawing(figure).iter("text")]


def curve(figure):
    return next(p.get("d") for p in drawing(figure).iter("path") if "curve" in p.get("class"))


def test_thinning_keeps_the_extremes_of_every_pixel():
    random = np.random.default_rng(1)
    x, y = np.sort(random.uniform(0, 300, 50_000)), random.standard_cauchy(50_000)
    kept = extremes(x, y)
    assert kept.size <= 4 * 300
    whole, thinned = (pd.Series(y[at]).groupby(x[at] // 1).agg(["min", "max"]) for at in (slice(None), kept))
    assert whole.equals(thinned)


def test_a_year_of_minutes_is_small_and_keeps_its_one_spike():
    times = pd.date_range("2025-01-01", periods=525_600, freq="min")
    values = np.where(np.arange(times.size) == 333_333, 9.0, 1.0)
    figure = kit.trend([kit.Series("F", times, values, values - 0.1, values + 0.1)])
    assert len(figure) < 60_000
    assert len({point.split(",")[1] for point in curve(figure).split()}) == 2


def test_a_missing_value_breaks_the_line():
    assert curve(kit.trend([kit.Series("F", [1, 2, 3, 4, 5], [1, 2, None, 2, 1])])).count("M") == 2


def test_times_are_on_their_own_clock_across_a_change_to_summer_time():
    times = pd.date_range("2026-03-29 00:00", periods=5, freq="h", tz="Europe/Brussels")
    hours = [w for w in words(kit.trend([kit.Series("F", times, range(5))])) if ":" in w]
    assert hours == ["00:00", "01:00", "03:00", "04:00", "05:00"]


@pytest.mark.parametrize("x", [[3], ["2026-01-01T10:00:00+02:00"], [np.datetime64("2026-01-01")], []])
@pytest.mark.parametrize("y", [0.0, 1e-12, -4e11, np.nan, np.inf])
@pytest.mark.parametrize("kind", ["step", "points"])
def test_one_point_or_none_draws_with_finite_coordinates(x, y, kind):
    series = kit.Series("F", x, [y] * len(x), [y] * len(x), [y] * len(x), kind=kind)
    charts = [
        kit.trend([series]),
        kit.bars([kit.Bar("F", y)]),
        kit.intervals([kit.Interval("F", y, None, y)]),
    ]
    assert not re.search(r"\b(nan|inf)\b", "".join(charts))


def test_ticks_are_distinct_and_say_where_they_are():
    random = np.random.default_rng(2)
    for _ in range(300):
        low = random.normal() * 10.0 ** random.integers(-9, 10)
        high = low + abs(low) * 10 ** random.uniform(-5, 2)
        places, labels = zip(*svg.ticks(low, high), strict=True)
        assert 2 <= len(set(labels)) == len(labels) <= 7
        assert [float(label) for label in labels] == pytest.approx(places, abs=1e-6 * (high - low))


def test_every_part_of_the_kit_keeps_text_as_text(open_page):
    name = '"><img src=x>&lt;'
    blocks = [
        name,
        kit.trend(
            [kit.Series(name, [1, 2], [1, 2], kind=kind, labels=[name] * 2) for kind in ("line", "points")],
            title=name, unit=name, x_label=name, limits=[kit.Limit(1, name)], markers=[kit.Marker(1, name)],
            spans=[kit.Span(1, 2, name)],
        ),
        kit.bars([kit.Bar(name, 1, name, pick=name)], title=name),
        kit.intervals([kit.Interval(name, 1, 0, 2)]),
        kit.heat_map([name], [name], [[1]]),
        kit.details(name, [kit.table([name], [[name], [kit.Cell(name, pick=name)]], title=name)]),
        kit.note(name),
    ]  # fmt: skip
    html = kit.page(
        name, verdict=name, actions=[name], figures=[kit.Figure(name, name, name)], refresh=3600,
        sections=[kit.Section(name, blocks, name)], provenance={name: {name: name}},
    )  # fmt: skip
    page = open_page(html)
    assert page.locator("img").count() == 0
    assert page.locator("td").all_text_contents() == [name, name]
    assert page.get_attribute("meta[http-equiv=refresh]", "content") == "3600"
