"""The settings of the server. Each is a flag, a LOGUCB_* variable and a key of the `[server]` table."""

import re
from dataclasses import dataclass
from pathlib import Path

from logucb import logs
from logucb.config.values import ConfigError, duration, one_of, path, setting, text, whole

USUAL_HTTP_PORT = 8080
_HOST = r"(?:[a-z0-9_.-]+|\[[0-9a-f:.]+\])"


def _http_port(name: str, value: object) -> int | str | None:
    if isinstance(value, str) and (word := value.strip().lower()) in ("auto", "off"):
        return word if word == "auto" else None
    try:
        return whole(0, 65535)(name, value)
    except ConfigError as error:
        raise ConfigError(f'{error}, "auto" or "off"') from None


def _hosts(name: str, value: object) -> tuple[str, ...]:
    return _words(name, value, _HOST, "a host name with no port, such as ads.example.com")


def _origins(name: str, value: object) -> tuple[str, ...]:
    pattern = rf"\*|[a-z][a-z0-9+.-]*://{_HOST}(?::\d+)?/?"
    origins = _words(name, value, pattern, 'an origin, such as https://shop.example.com, or "*"')
    # Browsers send neither a slash nor a scheme's own port.
    return tuple(re.sub(r"^(http:.*):80$|^(https:.*):443$", r"\1\2", item.rstrip("/")) for item in origins)


def _words(name: str, value: object, pattern: str, expected: str) -> tuple[str, ...]:
    """A TOML list, or text with commas between its items, in lower case."""
    items = value if isinstance(value, list | tuple) else re.findall(r"[^\s,]+", text(name, value))
    for item in items:
        if not (isinstance(item, str) and re.fullmatch(pattern, item.lower())):
            raise ConfigError(f"{name} has {item!r}; each item must be {expected}")
    return tuple(item.lower() for item in items)


@dataclass(frozen=True, kw_only=True)
class ServerConfig:
    """Where the server listens and keeps its state. Times are in seconds. `load_config` checks the values.

    Args:
        host, port, metrics_host, metrics_port: where gRPC and /metrics listen. Port 0 picks a free one.
        http_port: where HTTP listens. None is off, and "auto" is 8080, or a free port if that is taken.
        http_hosts, cors_origins: Host headers to accept besides loopback's, and the web pages that may call.
        data_dir, redis_url: the folder of the embedded store, or a Redis to use in its place.
        workers, max_pending: how many processes serve, and the calls that each holds before it refuses more.
        wait_replicas: Redis replicas that must hold a write before it counts.
        select_wait, batch_wait: how long a selection, and a batch of 100 or more, waits to be recorded.
        store_timeout: when a Redis command is given up.
        max_connection_age: when clients are asked to reconnect.
        drain_timeout: how long calls may finish after SIGTERM.
        seed: makes random choices repeatable, for tests.
        log_level, log_format: the least severe level that is logged, and "text", "json" or "auto".

    >>> ServerConfig(workers=4).port
    50051
    """

    host: str = setting("127.0.0.1", text, "the address to listen on")
    port: int = setting(50051, whole(0, 65535), "the gRPC port; 0 picks a free one")
    http_port: int | str | None = setting(
        None, _http_port, "serve HTTP and JSON on this port; 0 picks a free one, and auto tries 8080 first"
    )
    http_hosts: tuple[str, ...] = setting((), _hosts, "names that HTTP answers to, besides loopback's")
    cors_origins: tuple[str, ...] = setting((), _origins, "origins whose pages may call over HTTP")
    metrics_host: str | None = setting(None, text, "the address for /metrics, if it is not the host")
    metrics_port: int = setting(9464, whole(0, 65535), "the port of /metrics; 0 picks a free one")
    data_dir: Path = setting(Path("logucb-data"), path, "the folder of the embedded store")  # noqa: RUF009
    redis_url: str | None = setting(None, text, "a Redis to use in place of the embedded store", secret=True)
    workers: int = setting(1, whole(1, 256), "how many processes serve the port")
    wait_replicas: int = setting(0, whole(0, 16), "Redis replicas that must hold a write before it counts")
    select_wait: float = setting(
        0.02, duration("1ms", "1m"), "how long SelectArm waits for Redis before it answers unrecorded"
    )
    batch_wait: float = setting(0.5, duration("1ms", "1m"), "the same, for a batch of 100 or more")
    store_timeout: float = setting(2.0, duration("100ms", "1m"), "when a Redis command is given up")
    max_pending: int = setting(512, whole(1, 1_000_000), "calls a worker holds before it refuses more")
    max_connection_age: float = setting(
        300.0, duration("1s", "7d"), "when clients are asked to reconnect, which spreads them over replicas"
    )
    drain_timeout: float = setting(10.0, duration("0s", "1h"), "how long calls may finish after SIGTERM")
    seed: int | None = setting(None, whole(0, 2**53), "makes random choices repeatable, for tests")
    log_level: str = setting("info", one_of(logs.LEVELS), ", ".join(logs.LEVELS))
    log_format: str = setting("auto", one_of(logs.FORMS), "text, json, or auto: text on a terminal")
