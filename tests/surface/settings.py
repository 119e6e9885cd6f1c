"""A value for each released setting, and what the code reads it as from a file, a variable and a flag."""

import json
from pathlib import Path

from logucb.config import ConfigError, load_config

SERVER = {
    **{"host": "localhost", "port": 7, "metrics_host": "localhost", "metrics_port": 8, "data_dir": "/data"},
    **{"redis_url": "redis://localhost", "workers": 3, "wait_replicas": 2, "max_pending": 9, "seed": 5},
    **{"select_wait": "30ms", "batch_wait": "2s", "store_timeout": "1m", "max_connection_age": "1d"},
    **{"drain_timeout": "1h", "log_level": "debug", "log_format": "json"},
    **{"http_port": 9, "http_hosts": "bandit.example.com", "cors_origins": "https://shop.example.com"},
}
MODELS = {
    "served": {
        **{"reward_window": "2h", "max_staleness": "50ms", "checkpoint_interval": 5, "log_sample_rate": 0.5},
        **{"log_max_bytes": "2MiB", "challenger_buffer": "1GiB", "thin_above": 50},
    },
    "calibrated": {
        **{"policy": "thompson", "bonus": "calibrated", "floor": 0.25, "thompson_samples": 9, "radius": 3.0},
        **{"half_life": "7d", "detect_changes": False, "max_rows": 100, "max_columns": 20, "max_arms": 30},
        "max_constraints": 40,
    },
    "wide": {
        **{"max_tail_entries": 2000, "categorical": ["segment_id"], "tags": ["viewed_ids"]},
        **{"numeric": ["age"], "ignore": ["debug"]},
    },
    "theory": {
        **{"bonus": "theory", "dimension": 3, "norm_bound": 2.0, "regularization": 1.5, "horizon": 100},
        **{"delta": 0.1, "kappa": 50.0},
    },
}
PROMOTION = """
[models.promoted]
promote = "first"
challengers = { first = { floor = 0.5 }, second = { floor = 0.75 } }
"""
# Those of the server's security, and of the commands that call a server.
OTHER_VARIABLES = (
    *("SERVING_TOKENS", "ADMIN_TOKENS", "SERVING_TOKEN_FILE", "ADMIN_TOKEN_FILE", "ALLOW_INSECURE"),
    *("TLS_CERT", "TLS_KEY", "TLS_CLIENT_CA", "ADDRESS", "TOKEN", "TOKEN_FILE"),
    *("SERVER_CA", "CLIENT_CERT", "CLIENT_KEY"),
)


def describe(folder):
    file = folder / "logucb.toml"

    def load(text):
        file.write_text(text)
        return load_config(environment={"LOGUCB_CONFIG": str(file)})

    server = {}
    for name, value in SERVER.items():
        configs = {
            "file": load(_table("server", {name: value})),
            "variable": load_config(environment={f"LOGUCB_{name.upper()}": str(value)}),
            "flag": load_config(flags={name: str(value)}, environment={}),
        }
        server[name] = {source: _plain(getattr(config.server, name)) for source, config in configs.items()}
    read = load("".join(_table(f"models.{name}", table) for name, table in MODELS.items()) + PROMOTION).models
    models = {
        name: {
            key: _plain(getattr(read[name] if name == "served" else read[name].settings, key))
            for key in table
        }
        for name, table in MODELS.items()
    }
    promoted = read["promoted"]
    models["promoted"] = [
        promoted.settings.floor,
        {name: s.floor for name, s in promoted.challengers.items()},
    ]
    variables = {f"LOGUCB_{name}": {} for name in OTHER_VARIABLES if _known(f"LOGUCB_{name}")}
    return {"server": server, "models": models, "variables": variables}


def _known(variable):
    """The service refuses a LOGUCB_* variable that no command reads."""
    try:
        load_config(environment={variable: "1"})
    except ConfigError:
        return False
    return True


def _table(name, values):
    return f"[{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in values.items())


def _plain(value):
    if isinstance(value, tuple):
        return list(value)
    return str(value) if isinstance(value, Path) else value
