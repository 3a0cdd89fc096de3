import json

import numpy as np
import pytest

from plantrec.readings.growing import GrowingTable
from plantrec.readings.options import TableOptions

TAGS = ["F1", "F2"]
CLOCKS = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
TEXT = "Log\ntime;F1;F2\n;t/h;t/h\n" + "".join(
    f"25.10.2026 {at};{n},5;1{n}0\n" for n, at in enumerate(CLOCKS)
)


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
@pytest.mark.parametrize("restart", [False, True])
def test_a_file_written_a_few_bytes_at_a_time_gives_each_line_once(saved, encoding, line_end, restart):
    data, options = TEXT.replace("\n", line_end).encode(encoding), TableOptions(timezone="Europe/Berlin")
    table, found = GrowingTable(saved(b""), TAGS, options), []
    for end in [*range(0, len(data), 7), len(data)]:
        path = saved(data[:end])
        if restart:
            table = GrowingTable(path, TAGS, options, state=json.loads(json.dumps(table.state())))
        while (history := table.read()) is not None:
            found.append(history)
    assert np.vstack([one.values for one in found]).tolist() == [[n + 0.5, 100 + 10 * n] for n in range(6)]
    assert set(np.diff(np.concatenate([one.seconds for one in found]))) == {1800}
    assert found[-1].units == {"F1": "t/h", "F2": "t/h"}


def test_a_replaced_file_is_read_from_its_start(saved):
    table = GrowingTable(saved("time,F1,F2\n1,1,2\n"), TAGS)
    assert table.read().labels() == ["1"] and table.read() is None
    saved("time,F2,F1\n2,20,10\n3,20,10\n")
    assert table.read().values.tolist() == [[10, 20], [10, 20]]


def test_one_broken_line_costs_only_itself(saved):
    history = GrowingTable(saved("time,F1,F2\n1,1,2\n2,1,5,2\n3,1,2\n"), TAGS).read()
    assert history.labels() == ["1", "3"] and "line 3 has more cells" in history.warnings[0]
