"""Regret of the default policy beside tuned peers. Run `python -m benchmarks.regret`."""
