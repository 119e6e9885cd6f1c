"""Settings of a process that does nothing but serve."""

from __future__ import annotations

import gc

from threadpoolctl import threadpool_limits

from logucb import logs
from logucb.config import ServerConfig


def prepare_process(config: ServerConfig) -> None:
    logs.configure(config.log_level, config.log_format)
    # The matrices are small, so BLAS threads only add latency.
    threadpool_limits(1)
    # A batch makes thousands of short-lived objects, and a full collection would walk every imported module.
    gc.freeze()
    gc.set_threshold(20_000, 10, 20)
