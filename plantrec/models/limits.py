"""Sizes past which a case is refused. Each is far above real use; docs/limits.md lists them."""

VARIABLES = 2_000_000
EXPRESSION_CHARACTERS = 5_000_000
NESTING = 100  # brackets, calls and powers inside one another
FACTORS = 200  # in one product
CORRELATED_SENSORS = 2_000  # joined by correlations into one group, whose matrix is dense
