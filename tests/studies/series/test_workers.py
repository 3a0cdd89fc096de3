import itertools
import os
import subprocess
import sys

import pytest

from plantrec.errors import InputError, SolveError
from plantrec.studies.workers import in_order


def test_a_script_without_a_main_guard_gets_its_results_in_order(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from plantrec.studies.workers import in_order\n"
        "with in_order(lambda x: x * x, range(9), workers=2) as results:\n"
        "    print(list(results))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=100)
    assert (done.stdout.strip(), done.stderr) == (str([x * x for x in range(9)]), "")


def test_items_are_drawn_only_a_few_ahead():
    endless = itertools.count()
    with in_order(abs, endless, workers=2) as results:
        assert list(itertools.islice(results, 3)) == [0, 1, 2]
    assert next(endless) < 10


def test_a_worker_that_dies_is_reported():
    with (
        pytest.raises(SolveError, match="worker process died"),
        in_order(os._exit, [1], workers=2) as results,
    ):
        list(results)


@pytest.mark.parametrize("workers", [0, -1, 1.5, True])
def test_a_senseless_number_of_workers_is_refused(workers):
    with pytest.raises(InputError, match="whole number"), in_order(abs, [], workers):
        pass
