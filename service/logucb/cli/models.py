"""`logucb models`: list, create, change, reset and delete the models of a running service."""

import argparse
import json
import sys
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from logucb.cli import server_options
from logucb.client import Client, ModelDefinition
from logucb.errors import UserError
from logucb.logs import printable
from logucb.text import counted

_ACTIONS = {
    "list": "show the models, with their settings",
    "create": "start to serve a new model",
    "update": "change a model's settings, and keep what it has learned",
    "reset": "discard all that a model has learned; its registered arms stay",
    "delete": "stop serving a model, and discard all that is stored for it",
    "reset-arm": "treat one arm as never shown, as for a new creative under an old id",
}
# A change waits until the replica has loaded the model again.
_TIMEOUT = 120.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)
    for name, summary in _ACTIONS.items():
        action = actions.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        add = action.add_argument
        if name != "list":
            add("model", metavar="MODEL", help="the model's name")
        if name == "reset-arm":
            add("arm_id", metavar="ARM", help="the arm's id")
        if name in ("create", "update", "reset"):
            example = "such as policy=thompson, reward_window=2h or challengers.bold.radius=3"
            add("settings", nargs="*", metavar="SETTING=VALUE", help=f"as in a configuration file, {example}")
        if name in ("update", "reset"):
            summary = "return a setting to its default, or remove challengers.NAME; repeatable"
            add("--unset", action="append", metavar="SETTING", help=summary)
        if name == "update":
            add("--use-file", action="store_true", help="go back to the configuration file's settings")
        if name in ("reset", "delete"):
            add("--confirm", metavar="MODEL", help="the model's name again; without it, a terminal asks")
        add("--json", action="store_true", help="print one JSON object")
        server_options.add_arguments(action)


def run(args: argparse.Namespace) -> int:
    with server_options.open_client(args, timeout=_TIMEOUT) as client:
        data, lines = _list(client) if args.action == "list" else _change(client, args)
    print(json.dumps(data, indent=2) if args.json else "\n".join(map(printable, lines)))
    return 0


def _list(client: Client) -> tuple[object, list[str]]:
    models = [client.get_model_settings(name) for name in client.list_models()]
    lines = [line for model in models for line in _lines(model)]
    return {"models": [model._asdict() for model in models]}, lines or ["There are no models."]


def _change(client: Client, args: argparse.Namespace) -> tuple[object, list[str]]:
    name = args.model
    if args.action == "reset-arm":
        had = client.reset_arm(args.arm_id, model=name)
        counts = f"{counted(had.impressions, 'impression')} and {counted(had.clicks, 'click')}"
        data = {"model": name, "arm_id": args.arm_id, "impressions": had.impressions, "clicks": had.clicks}
        return data, [f"Reset the arm {args.arm_id!r} of {name}, which had {counts}."]
    if args.action == "delete":
        client.delete_model(name, confirm=_confirmation(args))
        return {"model": name}, [f"Deleted {name}."]
    settings = _settings(args.settings, getattr(args, "unset", None) or [])
    if args.action == "create":
        verb, model = "Created", client.create_model(name, settings)
    elif args.action == "update":
        verb, model = "Updated", client.update_model(name, settings, use_file=args.use_file)
    else:
        verb, model = "Reset", client.reset_model(name, settings, confirm=_confirmation(args))
    first, *rest = _lines(model)
    return model._asdict(), [f"{verb} {first}", *rest]


def _confirmation(args: argparse.Namespace) -> str:
    if args.confirm is not None:
        return str(args.confirm)
    if not sys.stdin.isatty():
        raise UserError(f"this cannot be undone; to go on, add --confirm {args.model}")
    print(f"This cannot be undone. To {args.action} the model, type its name: ", end="", file=sys.stderr)
    sys.stderr.flush()
    return sys.stdin.readline().strip()


def _settings(assignments: list[str], unset: list[str]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise UserError(f"{assignment!r} has no value; write a setting as NAME=VALUE")
        _put(settings, key.strip(), _value(text))
    for key in unset:
        _put(settings, key.strip(), None)
    return settings


def _value(text: str) -> object:
    """A TOML value. What is none is text, and so is each word of a list whose quotes a shell has taken."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
        json.dumps(value)
    except (tomllib.TOMLDecodeError, TypeError, RecursionError):
        if text.startswith("[") and text.endswith("]") and not {'"', "'"} & set(text):
            return [word.strip() for word in text[1:-1].split(",")]
        return text
    return value


def _put(settings: dict[str, Any], key: str, value: object) -> None:
    """Set a key that may be dotted, as in TOML."""
    try:
        path = tomllib.loads(f"{key} = 0")
    except (tomllib.TOMLDecodeError, RecursionError):
        path = {}
    if len(path) != 1:
        raise UserError(f"{key!r} is not the name of a setting")
    ((name, rest),) = path.items()
    while isinstance(rest, dict) and rest and isinstance(settings.setdefault(name, {}), dict):
        settings, ((name, rest),) = settings[name], rest.items()
    if name in settings:
        raise UserError(f"{key} is given twice")
    settings[name] = value


def _lines(model: ModelDefinition) -> list[str]:
    source = "stored settings" if model.stored else "the file's settings"
    source += ", which win over the file's" if model.stored and model.declared else ""
    return [f"{model.model} ({source})", *(f"  {line}" for line in _assignments(model.settings))]


def _assignments(table: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in table.items():
        key = prefix + (json.dumps(name) if "." in name else name)
        if isinstance(value, dict) and value:
            yield from _assignments(value, f"{key}.")
        else:
            yield f"{key} = {json.dumps(value, ensure_ascii=False)}"
