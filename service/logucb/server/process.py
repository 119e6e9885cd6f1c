"""Settings of a process that does nothing but serve."""

from __future__ import annotations

import ctypes
import gc
import platform
import sys

from threadpoolctl import threadpool_limits

from logucb import logs
from logucb.config import ServerConfig

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def prepare_process(config: ServerConfig) -> None:
    logs.configure(config.log_level, config.log_format)
    # The matrices are small, so BLAS threads only add latency.
    threadpool_limits(1)
    # A batch makes thousands of short-lived objects, and a full collection would walk every imported module.
    gc.freeze()
    gc.set_threshold(5_000, 10, 20)
    # Requests give up the GIL at every system call, and would then wait 5 ms for a refit to hand it back.
    sys.setswitchinterval(0.001)
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        # Left alone, each thread's heap keeps all that its largest refit or checkpoint ever took.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 4 << 20)
        mallopt(_M_TRIM_THRESHOLD, 16 << 20)
