"""Read decision logs in any supported format. docs/log-formats.md describes each one."""

from logucb.readers.errors import LogError
from logucb.readers.log import Log
from logucb.readers.options import LogOptions

__all__ = ["Log", "LogError", "LogOptions"]
