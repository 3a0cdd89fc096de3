"""Speed, memory and Monte Carlo targets. `python -m benchmarks` runs them."""
