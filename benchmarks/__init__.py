"""Figures of accuracy, speed and memory. Run them with `python -m benchmarks`."""
