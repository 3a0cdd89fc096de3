"""Real processes: stopped by Ctrl-C, and refusing oversized input under a cap on memory and time."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")

CAPPED = """
import resource, plantrec.cli
resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
plantrec.cli.main()
"""

# The signal is sent from within the chosen function, so the test does not depend on timing.
INTERRUPTED = """
import os, signal, plantrec.cli, {module} as module
signal.signal(signal.SIGINT, signal.default_int_handler)
owner, name = {target}
original = getattr(owner, name)
def interrupted(*arguments, **options):
    {send}
    return original(*arguments, **options)
setattr(owner, name, interrupted)
plantrec.cli.main()
"""
AT_ONCE = "os.kill(os.getpid(), signal.SIGINT)"
IN_IPOPT = (
    "signal.signal(signal.SIGALRM, lambda *_: os.kill(os.getpid(), signal.SIGINT)); "
    "signal.setitimer(signal.ITIMER_REAL, 0.003)"
)


def process(script, *arguments):
    return subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)], capture_output=True, text=True
    )


@pytest.mark.parametrize(
    ("equation", "cause"),
    [
        ("a = " + "(" * 1_000_000 + "b" + ")" * 1_000_000, "100"),
        ("a = b*9**9**9**9", "too large"),
        ("a = " + "b + " * 1_300_000 + "b", "5,000,000"),
    ],
    ids=["brackets", "powers", "length"],
)
def test_oversized_equations_are_refused_under_a_cap(tmp_path, equation, cause):
    sensors = "".join(f"{tag} = {{ value = 1, sigma = 1 }}\n" for tag in "ab")
    (tmp_path / "case.toml").write_text(f'[equations]\nbig = "{equation}"\n[sensors]\n{sensors}')
    done = process(CAPPED, "run", tmp_path)
    assert done.returncode == 2
    assert 'equation "big"' in done.stderr and cause in done.stderr and len(done.stderr) < 500


@pytest.mark.parametrize(
    ("module", "target", "send"),
    [
        ("plantrec.solver.ipopt", "module._Solver, 'solve'", IN_IPOPT),
        ("xlsxwriter", "module.Workbook, 'close'", AT_ONCE),
    ],
    ids=["solving", "writing"],
)
def test_ctrl_c_stops_a_run_and_keeps_the_earlier_report(cli, cases, tmp_path, module, target, send):
    assert cli("run", cases / "separator", "--out", tmp_path).code == 0
    before = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    script = INTERRUPTED.format(module=module, target=target, send=send)
    done = process(script, "run", cases / "ammonia", "--out", tmp_path)
    assert done.returncode == 130 and "Traceback" not in done.stderr
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == before
