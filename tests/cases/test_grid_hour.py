import csv

import pytest


def test_real_grid_readings_match_the_published_answer(cli, real_data):
    run = cli("run", real_data / "grid-hour", "--json")
    variables = run.json["variables"]
    with (real_data / "grid-hour" / "published.csv").open() as file:
        published = {row["variable"]: float(row["reconciled"]) for row in csv.DictReader(file)}
    assert len(published) == 805
    assert {name: variables[name]["value"] for name in published} == pytest.approx(published, abs=1e-3, rel=0)
    assert sum(variable["at_bound"] for variable in variables.values()) == 62
