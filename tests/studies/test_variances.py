"""Sigmas from repeats: Ragot, Maquin and Darouach (1991), section 5."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import plantrec

# The paper's Table 7: three repeats of streams 1 to 9.
TABLE_7 = {
    "X": [
        [139.0, 103.5, 125.0, 85.8, 85.4, 9.2, 56.4, 30.0, 19.9],
        [161.5, 99.2, 135.2, 107.2, 96.3, 9.1, 40.2, 28.9, 25.9],
        [157.4, 109.5, 144.7, 111.4, 93.5, 9.4, 41.4, 27.4, 24.5],
    ],
    "Y1": [
        [7.3, 8.2, 9.4, 7.9, 7.3, 10.4, 5.7, 13.7, 10.3],
        [7.4, 7.8, 9.1, 9.0, 8.1, 9.6, 5.8, 12.8, 11.3],
        [7.5, 9.5, 8.2, 8.3, 7.4, 9.5, 5.5, 12.7, 10.7],
    ],
    "Y2": [
        [13.5, 8.6, 9.6, 12.6, 13.9, 19.4, 22.2, 7.2, 20.1],
        [15.1, 9.7, 10.1, 15.4, 13.3, 16.7, 16.6, 6.1, 19.4],
        [11.1, 10.4, 11.8, 12.5, 14.3, 17.9, 20.1, 6.5, 20.7],
    ],
    "Y3": [
        [5.9, 5.5, 6.3, 4.8, 5.4, 10.6, 8.8, 6.1, 5.9],
        [7.4, 7.1, 6.5, 6.7, 4.6, 7.9, 8.9, 7.2, 4.2],
        [6.6, 5.8, 6.5, 6.2, 6.8, 10.4, 8.0, 6.2, 5.0],
    ],
}
# The maximum of its likelihood, recomputed with two other solvers. The printed Table 8 is not a stationary point.
OPTIMUM = {
    "X": [150.4781, 100.8785, 133.3932, 104.507, 95.2729, 9.234, 49.5996, 28.8862, 23.2806],
    "Y1": [7.4241, 8.2967, 8.8485, 7.7116, 7.5043, 9.8501, 5.6493, 12.9615, 10.842],
    "Y2": [13.2156, 10.0545, 12.3547, 13.961, 13.5754, 17.939, 19.6449, 6.5435, 20.107],
    "Y3": [7.0911, 6.3864, 6.4088, 6.3643, 6.0277, 9.8372, 8.5244, 6.5697, 5.1461],
}
OPTIMUM_SIGMAS = {
    "X": [10.019, 5.2921, 8.1966, 11.6149, 5.8216, 0.1247, 8.2023, 1.0723, 2.5675],
    "Y1": [0.0851, 0.7537, 0.5125, 0.825, 0.3685, 0.4031, 0.1259, 0.4618, 0.4178],
    "Y2": [1.6439, 0.8871, 2.0801, 1.421, 0.4852, 1.1062, 2.3099, 0.4581, 0.5328],
    "Y3": [0.7649, 0.7391, 0.0974, 0.9286, 1.0048, 1.2452, 0.405, 0.5015, 0.7035],
}
TRUE_SIGMAS = np.array([3.0, 0.5, 1.2])


def by_tag(table):
    return {
        f"{name}_{j + 1}": cell for name, rows in table.items() for j, cell in enumerate(np.transpose(rows))
    }


def splitter(sigma=1):
    return plantrec.Case(equations={"total": "A = B + C"}, sensors={tag: {"sigma": sigma} for tag in "ABC"})


def repeats(points, rows, seed=0, relative=False):
    random = np.random.default_rng(seed)
    parts = random.uniform(20, 200, (points, 2)).repeat(rows, axis=0)
    true = np.column_stack([parts.sum(axis=1), parts])
    noise = random.standard_normal(true.shape) * TRUE_SIGMAS * (true / 100 if relative else 1)
    return pd.DataFrame(true + noise, columns=list("ABC"))


def test_table_7_gives_the_recomputed_optimum(cases):
    result = plantrec.variances(plantrec.load(cases / "flotation"), pd.DataFrame(by_tag(TABLE_7)))
    assert result.sensors.sigma.to_dict() == pytest.approx(by_tag(OPTIMUM_SIGMAS), abs=0.01)
    assert result.points.loc["1"].to_dict() == pytest.approx(by_tag(OPTIMUM), abs=0.01)
    assert any("0.5 to 6.3 times" in warning for warning in result.warnings)
    assert "None differs clearly" in " ".join(result.to_text().split())


def test_500_repeats_recover_the_true_sigmas(cases):
    random, true = np.random.default_rng(1), pd.Series(by_tag(OPTIMUM))
    sigmas = true * random.uniform(0.01, 0.1, true.size)
    data = pd.DataFrame(random.normal(true, sigmas, (500, true.size)), columns=true.index)
    found = plantrec.variances(plantrec.load(cases / "flotation"), data).sensors
    assert (abs(found.sigma / sigmas - 1) < 0.15).all()
    assert ((found.sigma_low < sigmas) & (sigmas < found.sigma_high)).mean() > 0.85


def test_several_points_with_gaps_give_the_maximum_of_the_likelihood():
    data = repeats(3, 6)
    data.iloc[[1, 8], 0] = data.iloc[4, 2] = np.nan

    def variances(parts):
        parts = parts.reshape(3, 2).repeat(6, axis=0)
        return np.nanmean((data - np.column_stack([parts.sum(axis=1), parts])) ** 2, axis=0)

    start = data[["B", "C"]].groupby(data.index // 6).mean().to_numpy().ravel()
    best = optimize.minimize(lambda parts: data.count() @ np.log(variances(parts)), start).x
    labels = np.repeat(["low", "mid", "high"], 6)
    for result in (
        plantrec.variances(splitter(), data, window=6),
        plantrec.variances(splitter(), data.assign(point=labels).sample(frac=1, random_state=0)),
        plantrec.variances(splitter(), data.assign(load=labels)[["load", *"ABC"]], points="load"),
        plantrec.variances(splitter(), data.assign(point=data.index // 6)[["point", *"ABC"]]),
    ):
        assert result.sensors.sigma.tolist() == pytest.approx(np.sqrt(variances(best)), rel=1e-3)


def test_reml_does_not_run_low_on_pairs():
    data = repeats(120, 2)
    plain, restricted = (plantrec.variances(splitter(), data, window=2, method=m) for m in ("ml", "reml"))
    assert plain.sensors.sigma["B"] < 0.85 * TRUE_SIGMAS[1]
    assert any("--method reml" in warning for warning in plain.warnings)
    assert restricted.sensors.sigma.tolist() == pytest.approx(TRUE_SIGMAS, rel=0.15)


def test_a_frozen_sensor_stops_at_the_floor():
    result = plantrec.variances(splitter(2), repeats(1, 20).assign(B=lambda data: data.B.mean()), floor=0.1)
    assert result.sensors.loc["B", ["sigma", "state"]].tolist() == [pytest.approx(0.2), "floor"]
    assert any("held at the floor" in warning for warning in result.warnings)


def test_a_moving_plant_and_a_bias_are_pointed_out():
    assert any(
        "not independent repeats" in w for w in plantrec.variances(splitter(), repeats(4, 25)).warnings
    )
    assert any(
        "includes a bias" in w for w in plantrec.variances(splitter(), repeats(1, 100) + [5, 0, 0]).warnings
    )
    assert not plantrec.variances(splitter(), repeats(1, 100)).warnings


def test_the_instrument_list_can_be_used_at_once_and_keeps_percentages(cli, tmp_path):
    model = '[equations]\ntotal = "A = B + C"\n'
    (tmp_path / "case.toml").write_text(
        model + '[sensors]\nA = { value = 100, u95 = "2%", unit = "t/h", trusted = true }\n'
        'B = { value = 61, sigma = "1%", sigma_min = 0.01, span = [0, 250] }\nC = { value = 40, sigma = "1%" }\n'
        '"-D" = { measures = "-C", value = -41, sigma = 7, in_service = false }\n'
    )
    repeats(8, 60, relative=True).to_csv(tmp_path / "repeats.csv", index=False)
    run = cli(
        "variances", tmp_path, "--data", tmp_path / "repeats.csv", "--window", 60, "--out", tmp_path / "out"
    )
    assert "Noisier than stated: A" in run.out and "Repeats" in (
        tmp_path / "out" / "variances.html"
    ).read_text("utf-8")
    shutil.copy(tmp_path / "out" / "estimated-sensors.csv", tmp_path)
    (tmp_path / "new.toml").write_text('sensors = "estimated-sensors.csv"\n' + model)
    sensors = cli("run", tmp_path / "new.toml", "--json").json["sensors"]
    assert [sensors[tag]["sigma"] for tag in "ABC"] == pytest.approx(TRUE_SIGMAS * [1, 0.61, 0.4], rel=0.1)
    assert (sensors["-D"]["state"], sensors["-D"]["measures"]) == ("missing", "-C")


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (1, {}, "No sensor is read twice"),
        (5, {"points": "load"}, 'no column "load"'),
        (5, {"points": "A"}, "is a sensor"),
        (5, {"points": "load", "window": 2}, "Give one of them"),
        (5, {"floor": 0}, "greater than 0"),
    ],
)
def test_bad_input_is_named(rows, options, message):
    with pytest.raises(plantrec.InputError, match=message):
        plantrec.variances(splitter(), repeats(1, rows), **options)
