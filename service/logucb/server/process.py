"""Settings of a process that does nothing but serve."""

import sys
from importlib import import_module

from threadpoolctl import threadpool_limits

from logucb import logs
from logucb.config import ServerConfig
from logucb.memory import prepare_for_batches


def prepare_process(config: ServerConfig) -> None:
    logs.configure(config.log_level, config.log_format)
    # The core imports this when it first projects an estimate, which would hold up a request.
    import_module("scipy.optimize")
    # The matrices are small, so BLAS threads only add latency.
    threadpool_limits(1)
    # Requests give up the GIL at every system call, and would then wait 5 ms to get it back.
    sys.setswitchinterval(0.0002)
    prepare_for_batches(5_000)
