import numpy as np
import pytest

import plantrec


def faulty(sensors):
    return [tag for tag, sensor in sensors.items() if sensor["state"] == "faulty"]


@pytest.mark.parametrize("suspects", [["A", "B"], None])
@pytest.mark.parametrize("slopes", [(1.0, 1.2), (1.2, 1.0)], ids=["begins", "is mended"])
def test_each_side_of_a_change_gets_its_own_slope(bench, slopes, suspects):
    table = bench.read(bench.flows(), B=(np.where(np.arange(2000) < 1234, *slopes), 0))
    result = plantrec.calibrate(bench.splitter(), table, suspects=suspects)
    found = result.to_dict()
    assert int(found["change"]["near"]) == pytest.approx(1234, abs=67)
    for sensors, slope in zip((found["change"]["before"], found["sensors"]), slopes, strict=True):
        assert faulty(sensors) == ["B"] * (slope != 1)
        assert sensors["B"]["slope"] == pytest.approx(slope, abs=4 * sensors["B"]["slope_sigma"])
    assert found["error_found"]
    assert "changed near" in result.to_text()


def test_a_constant_fault_is_no_change(bench):
    assert (
        plantrec.calibrate(bench.splitter(), bench.read(bench.flows(), B=(1.2, 3))).to_dict()["change"]
        is None
    )
