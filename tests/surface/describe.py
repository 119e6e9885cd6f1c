"""The public surface of the code that is imported, as nested dicts that `compare.breaks` can compare."""

import argparse
import dataclasses
import dis
import enum
import importlib
import inspect
from collections.abc import Mapping
from unittest import mock

from logucb.cli import main
from logucb.metrics.definitions import DEFINITIONS

# Every name in the `__all__` of these is public.
PACKAGES = (
    *("logucb", "logucb.client", "logucb.config", "logucb.load", "logucb.readers", "logucb.server"),
    *("logucb_core", "logucb_core.evaluation", "logucb_core.simulation", "logucb_core.theory"),
    "logucb_core.insights",
)
DOCUMENTED = {
    "logucb.readers.export": ("ExportRecord", "to_json_line"),
    "logucb.readers.export_parquet": ("write_parquet",),
}
PROTOCOLS = {
    f"__{name}__" for name in ("enter", "exit", "aenter", "aexit", "iter", "len", "getitem", "call", "add")
}


def module(name):
    imported = importlib.import_module(name)
    names = DOCUMENTED.get(name) or imported.__all__
    return {name: value(getattr(imported, name)) for name in names if hasattr(imported, name)}


def value(item):
    if inspect.isclass(item):
        return _class(item)
    if callable(item):
        return _function(item)
    if isinstance(item, Mapping | tuple):
        return {"holds": _set(map(str, item))}
    return {"equals": item} if isinstance(item, str | int) else {}


def _function(function, bound=False):
    parameters = list(inspect.signature(function).parameters.values())[bound:]
    return {
        "arguments": [_argument(parameter) for parameter in parameters],
        "async": inspect.iscoroutinefunction(function),
    }


def _argument(parameter):
    """A name, how it is passed, and whether it must be."""
    variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    required = parameter.default is parameter.empty and not variadic
    return f"{parameter.name} {parameter.kind.name.lower()} {'required' if required else 'optional'}"


def _class(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith(("logucb", kind.__module__))]
    described = {"members": _members(kind, own)}
    if issubclass(kind, enum.Enum):
        return described | {"values": {member.name: member.value for member in kind}}
    if issubclass(kind, Exception):
        described["caught as"] = _set(base.__name__ for base in kind.__mro__[1:-2])
    if dataclasses.is_dataclass(kind):
        described["dataclass fields"] = _set(f.name for f in dataclasses.fields(kind) if f.name[0] != "_")
    if issubclass(kind, tuple) and hasattr(kind, "_fields"):
        described["tuple positions"] = {name: position for position, name in enumerate(kind._fields)}
    plain_exception = issubclass(kind, Exception) and not inspect.isfunction(kind.__init__)
    if not plain_exception and not getattr(kind, "_is_protocol", False):
        arguments = _function(kind)["arguments"]
        # A class that needs private arguments is made by the library alone.
        if not any(text.startswith("_") and text.endswith("required") for text in arguments):
            described["arguments"] = [text for text in arguments if not text.startswith("_")]
    return described


def _members(kind, own):
    """Methods with their arguments, and attributes, whether they are fields, properties or set on self."""
    members = {}
    for base in reversed(own):
        attributes = list(inspect.get_annotations(base))
        if inspect.isfunction(init := vars(base).get("__init__")):
            attributes += [step.argval for step in dis.get_instructions(init) if step.opname == "STORE_ATTR"]
        members |= {name: {} for name in attributes}
        for name, member in vars(base).items():
            if isinstance(member, staticmethod | classmethod) and not name.startswith("_"):
                members[name] = _function(getattr(kind, name)) | {"called on the class": True}
            elif inspect.isfunction(member) and not name.startswith("_") and name not in attributes:
                members[name] = _function(member, bound=True)
            else:
                members[name] = {}
    return {name: members[name] for name in sorted(members) if name[0] != "_" or name in PROTOCOLS}


def commands():
    return {name: parser(_subcommands(_parser_for(name))[name]) for name in _subcommands(_parser_for("-h"))}


def _parser_for(word):
    """The parser that `main` builds, which has the flags of the named command alone."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.side_effect = InterruptedError
        try:
            main([word])
        except InterruptedError:
            return parse.call_args.args[0]
    raise AssertionError("main did not parse its arguments")


def _subcommands(command):
    groups = [action.choices for action in command._actions if action.nargs == argparse.PARSER]
    return groups[0] if groups else {}


def parser(command):
    """Positional arguments and required flags are listed as a function's arguments are."""
    flags, arguments = {}, []
    for action in command._actions:
        need = "required" if action.required else "optional"
        details = {"values": action.nargs if action.nargs is not None else 1}
        if action.choices is not None and action.nargs != argparse.PARSER:
            details["choices"] = _set(map(str, action.choices))
        if not action.option_strings:
            flags[f"argument {sum('positional' in text for text in arguments) + 1}"] = details
            arguments.append(f"{action.dest} positional_only {need}")
        for flag in action.option_strings:
            flags[flag] = details
            arguments.append(f"{flag} keyword_only {need}")
    subcommands = {name: parser(subcommand) for name, subcommand in _subcommands(command).items()}
    return {"arguments": arguments, "flags": flags, "commands": subcommands}


def metrics():
    return {
        f"logucb_{name}": {"kind": definition.kind, "labels": _set(definition.labels)}
        for name, definition in DEFINITIONS.items()
    }


def proto(file):
    """Of a FileDescriptorProto: each field's number and type, and each method's messages."""
    return {
        "package": file.package,
        "messages": {message.name: _message(message) for message in file.message_type},
        "enums": _enums(file.enum_type),
        "services": {
            service.name: {
                m.name: [m.input_type, m.output_type, m.client_streaming, m.server_streaming]
                for m in service.method
            }
            for service in file.service
        },
    }


def _message(message):
    return {
        "fields": {
            f.name: [f.number, f.type, f.type_name, f.label, f.proto3_optional] for f in message.field
        },
        "messages": {nested.name: _message(nested) for nested in message.nested_type},
        "enums": _enums(message.enum_type),
    }


def _enums(enums):
    return {kind.name: {item.name: item.number for item in kind.value} for kind in enums}


def _set(names):
    """A set as a dict, since a dict may gain keys and may not lose one."""
    return {name: {} for name in sorted(names)}
