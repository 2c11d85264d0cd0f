"""Speed, measured on one thread in CPU time. Run with `python -m benchmarks`."""
