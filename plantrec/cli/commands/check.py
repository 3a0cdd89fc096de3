from typing import Any

import plantrec
from plantrec.cli import options


@options.with_case
def command(case: Any, as_json: options.Json = False, everything: options.Everything = False) -> None:
    """List the model's equations, and what its sensors can see."""
    options.show(plantrec.check(case), as_json, everything)
