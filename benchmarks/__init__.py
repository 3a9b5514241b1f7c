"""Run with `python -m benchmarks` from the checkout."""
