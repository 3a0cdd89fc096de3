"""`python -m benchmarks [NAME ...]` runs the named benchmarks, or all of them, each in a process of its own."""

import subprocess
import sys
from pathlib import Path

SUPPORT = ("plants", "peer")


def main() -> int:
    folder = Path(__file__).parent
    names = [file.stem for file in sorted(folder.glob("[a-z]*.py")) if file.stem not in SUPPORT]
    if unknown := set(sys.argv[1:]) - set(names):
        print(f"No benchmark is named {', '.join(unknown)}. There are {', '.join(names)}.", file=sys.stderr)
        return 2
    failed = 0
    for name in sys.argv[1:] or names:
        print(f"== {name}", flush=True)
        failed |= subprocess.call([sys.executable, "-m", f"benchmarks.{name}"], cwd=folder.parent)
    return 1 if failed else 0


sys.exit(main())
