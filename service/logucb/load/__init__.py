"""A load generator for a running service, behind `logucb loadtest` and the benchmarks."""

from logucb.load.generator import Plan, generate
from logucb.load.results import Results
from logucb.load.workload import Workload

__all__ = ["Plan", "Results", "Workload", "generate"]
