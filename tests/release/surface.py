"""Describing the commands, settings, library and package, in a form for `compare.differences`.

A set of things on offer is an object with the value true for each, so that it may grow.
"""

import argparse
import dataclasses
import inspect
import json
import re
from importlib.metadata import distribution
from itertools import combinations
from pathlib import Path
from unittest import mock

import yaml

import streamer
from tests.release import internals


def offered(names):
    return dict.fromkeys(sorted(names), True)


def argument_parser():
    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit) as parse:
        try:
            internals.use_argument_parser()
        except SystemExit:
            return parse.call_args.args[0]


def describe_command(parser):
    flags, positionals, commands, required = {}, {}, {}, []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            commands = {name: describe_command(each) for name, each in action.choices.items()}
            continue
        default = action.default.as_posix() if isinstance(action.default, Path) else action.default
        about = {"nargs": action.nargs, "default": default, "choices": action.choices and list(action.choices)}
        if isinstance(action, argparse._AppendAction):
            about["repeats"] = True
        flags |= dict.fromkeys(action.option_strings, about)
        if not action.option_strings:
            positionals[str(len(positionals))] = about
        if action.required:
            required.append(action.option_strings[-1] if action.option_strings else f"argument {len(positionals)}")
    exclusive = [
        {flag for action in group._group_actions for flag in action.option_strings}
        for group in parser._mutually_exclusive_groups
    ]
    pairs = combinations(sorted(flag for flag in flags if flag.startswith("--") and flag != "--help"), 2)
    together = offered(" ".join(pair) for pair in pairs if not any(set(pair) <= group for group in exclusive))
    return {"flags": flags, "arguments": positionals, "required": required, "together": together, "commands": commands}


def variable_of(key):
    return "STREAMER_" + key.upper().replace(".", "__")


def describe_setting(key, texts, needs, folder):
    """Its default, and what each text means from each source. `needs` are other settings that it is invalid without."""
    others = {variable_of(other): text for other, text in needs.items() if other != key}
    file = folder / "setting.yaml"

    def meaning(text):
        nested = "".join(f"\n{'  ' * depth}{part}:" for depth, part in enumerate(key.split(".")))
        file.write_text(f"{nested} {json.dumps(text)}\n")
        meanings = {
            "variable": internals.setting_value(key, environment=others | {variable_of(key): text}),
            "file": internals.setting_value(key, file=file, environment=others),
            "--set": internals.setting_value(key, environment=others, flags=[f"{key}={text}"]),
        }
        return meanings["file"] if len(set(map(repr, meanings.values()))) == 1 else meanings

    return {"default": internals.setting_value(key), "needs": needs, "accepts": {text: meaning(text) for text in texts}}


def describe_config(file):
    """What each setting that the file names comes to mean. The others have their defaults."""

    def keys(section, prefix):
        for name, value in section.items():
            yield from keys(value, f"{prefix}{name}.") if isinstance(value, dict) else [prefix + name]

    return internals.config_values(file, keys(yaml.safe_load(file.read_bytes()), ""))


def describe_signature(function):
    parameters, required = {}, []
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        about = parameters[each.name] = {"kind": each.kind.name}
        if each.kind < each.KEYWORD_ONLY:
            about["position"] = position
        if each.default is not each.empty:
            about["default"] = repr(each.default)
        elif each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            required.append(each.name)
    return {"parameters": parameters, "required": required}


def describe_class(cls):
    """Without what it inherits from other packages, which is theirs to change."""
    own = [base for base in cls.__mro__ if base.__module__.split(".")[0] == cls.__module__.split(".")[0]]
    members = {name: getattr(cls, name) for base in own for name in vars(base) if not name.startswith("_")}
    fields = [each.name for each in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    methods = {name: describe_signature(each) for name, each in members.items() if callable(each)}
    return describe_signature(cls) | {"methods": methods, "attributes": offered({*fields, *members} - set(methods))}


def describe_library():
    names = {name: getattr(streamer, name) for name in streamer.__all__}
    return {
        name: (describe_class if inspect.isclass(each) else describe_signature)(each) for name, each in names.items()
    }


def describe_package():
    package = distribution("bumerank-streamer")
    extras = {
        extra: offered(re.match(r"[\w.-]+", each)[0] for each in package.requires if re.search(f"== .{extra}.$", each))
        for extra in package.metadata.get_all("Provides-Extra")
    }
    scripts = offered(
        each.name for each in package.entry_points.select(group="console_scripts") if callable(each.load())
    )
    return {"python": package.metadata["Requires-Python"], "extras": extras, "scripts": scripts}


def describe_schema(schema, root=None):
    """The fields of a JSON Schema with their types and enum values, however its definitions are named."""
    root = root or schema
    if "$ref" in schema:
        return describe_schema(root["definitions"][schema["$ref"].rpartition("/")[2]], root)
    types = [each.get("type", []) for each in schema.get("anyOf", [schema])]
    about = {"types": sorted(name for each in types for name in ([each] if isinstance(each, str) else each))}
    if "enum" in schema or "const" in schema:
        about["values"] = offered(schema.get("enum") or [str(schema["const"])])
    if "items" in schema:
        about["items"] = describe_schema(schema["items"], root)
    if "properties" in schema:
        about["fields"] = {name: describe_schema(each, root) for name, each in schema["properties"].items()}
        about["always"] = offered(schema.get("required", []))
    return about
