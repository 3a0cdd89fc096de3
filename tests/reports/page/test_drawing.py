import itertools

import numpy as np
import pytest

import plantrec
from plantrec.reports.page.drawing.layers import crossings, layers_of
from plantrec.reports.page.drawing.placement import Size, place
from plantrec.reports.page.drawing.written import Row, network_of


def sums(**equations):
    rows = []
    for name, text in equations.items():
        left, right = (side.split() for side in text.split("="))
        rows.append(Row(name, text, left + right, [1] * len(left) + [-1] * len(right)))
    return rows


@pytest.mark.parametrize("seed", range(12))
def test_any_network_is_placed_with_its_streams_joined_and_its_nodes_apart(seed):
    random = np.random.default_rng(seed)
    count = int(random.integers(1, 9))
    pairs = random.integers(-1, count, (2 * count + 2, 2)).tolist()
    streams = [tuple(None if end < 0 else end for end in pair) for pair in pairs if max(pair) >= 0]
    layers = layers_of(count, streams)
    for (source, target), route in zip(streams, layers.routes, strict=True):
        steps = [(p.lower, p.upper) if upward else (p.upper, p.lower) for p, upward in route.pieces]
        assert all(a[1] is b[0] for a, b in itertools.pairwise(steps))
        assert steps[0][0].kind == "feed" if source is None else steps[0][0] is layers.units[source]
        assert steps[-1][1].kind == "product" if target is None else steps[-1][1] is layers.units[target]
    spans = place(layers, {route.label: Size(40, 15, 20) for route in layers.routes}).spans
    assert all(spans[a][1] < spans[b][0] for row in layers.rows for a, b in itertools.pairwise(row))


def test_parallel_units_in_a_loop_keep_their_order_and_nothing_crosses():
    streams = [(None, 0), (0, 3), (0, 1), (0, 2), (2, 4), (3, 4), (1, 4), (4, 0), (4, None)]
    layers = layers_of(5, streams)
    assert crossings(layers.rows) == 0
    assert layers.units[1].place < layers.units[2].place < layers.units[3].place


def test_a_balance_written_backwards_is_turned_to_join_the_network():
    _, links = network_of(sums(split="A = B C", join="D = B C", last="D = E F G"))
    assert {link.name: (link.source, link.target) for link in links} == {
        "A": (None, "split"), "B": ("split", "join"), "C": ("split", "join"), "D": ("join", "last"),
        **dict.fromkeys("EFG", ("last", None)),
    }  # fmt: skip


def test_every_box_of_a_written_network_shows_exactly_its_equation():
    random = np.random.default_rng(3)
    for _ in range(50):
        rows = [
            Row(f"e{k}", "", random.choice(list("ABCDEFGH"), 4, replace=False).tolist(), [1, -1, -1, 1])
            for k in range(5)
        ]
        _, links = network_of(rows)
        for row in rows:
            drawn = [(k.name, 1) for k in links if k.target == row.name]
            drawn += [(k.name, -1) for k in links if k.source == row.name]
            assert sorted(drawn) in [
                sorted(zip(row.variables, s * np.array(row.signs), strict=True)) for s in (1, -1)
            ]


@pytest.mark.parametrize(
    ("equation", "as_network"),
    [
        ("A = B + C", True),
        ("A = B + 2*C", False),
        ("A = B + C + 1", False),
        ("A = B*C", False),
        ("A <= B + C", False),
    ],
)
def test_only_plain_sums_are_drawn_as_flows(equation, as_network):
    sensors = {name: {"value": value, "sigma": 1} for name, value in zip("ABC", (2, 1, 1), strict=True)}
    html = plantrec.reconcile(plantrec.Case(equations={"e": equation}, sensors=sensors)).to_html()
    assert ('class="stream' in html, "Which sensors meet" in html) == (as_network, not as_network)
