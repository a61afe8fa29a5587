"""The measurements behind docs/performance.md. `tools/benchmark.py` runs them."""
