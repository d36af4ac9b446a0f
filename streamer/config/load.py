"""Building settings from a YAML file, the environment and `--set` flags, in rising precedence."""

import difflib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import Field, dataclass, fields, is_dataclass, replace
from pathlib import Path
from typing import Any, cast

import yaml

from streamer.config import properties
from streamer.config.settings import Settings
from streamer.config.values import joined
from streamer.config.yaml_nodes import YamlLimitError, root_of
from streamer.errors import ConfigError
from streamer.text import quoted

_PREFIX = "STREAMER_"
_UNSET = ("", "null", "~")
_MOST_FAULTS = 50
# Its keys are the user's own.
_ALIASES = "items.aliases"


@dataclass(frozen=True)
class Assignment:
    key: str
    value: str | None
    """None restores the default."""
    place: str
    """Where the user wrote it, for errors."""


def _walk(section: Any, prefix: str = "") -> Iterator[tuple[str, Field[Any]]]:
    for each in fields(section):
        if "read" in each.metadata:
            yield prefix + each.name, each
        else:
            yield from _walk(each.default, f"{prefix}{each.name}.")


KNOWN = dict(_walk(Settings))
_LIST_SETTINGS = {
    "input.fields.contest",
    "kafka.topics.events",
    *(key for key, each in KNOWN.items() if isinstance(each.default, tuple)),
}


def is_secret(key: str) -> bool:
    return key in KNOWN and bool(KNOWN[key].metadata["secret"])


def as_text(value: object) -> str | None:
    """A setting that was given in Python, as a user would have written it."""
    if isinstance(value, Mapping):
        return json.dumps({str(key): str(each) for key, each in value.items()}, ensure_ascii=False)
    return None if value is None else joined(value) if isinstance(value, list | tuple) else str(value)


def assignments_in(settings: Mapping[str, object], place: str, prefix: str = "") -> Iterator[Assignment]:
    """Settings that were given in Python, by dotted keys or in sections."""
    for name, value in settings.items():
        key = f"{prefix}{name}"
        if isinstance(value, Mapping) and key != _ALIASES:
            yield from assignments_in(value, place, f"{key}.")
        else:
            yield Assignment(key, as_text(value), place)


def build_settings(assignments: Iterable[Assignment]) -> Settings:
    """Later assignments win. Faults are reported together, one to a line."""
    chosen: dict[str, object] = {}
    faults: list[str] = []
    for each in assignments:
        if len(faults) == _MOST_FAULTS:
            faults.append(f"{each.place}: not checked from here on, after {_MOST_FAULTS} faults")
            break
        members = [key for key in KNOWN if key.startswith(f"{each.key}.")]
        if each.value is None and (members or each.key in KNOWN):
            for key in members or [each.key]:
                chosen.pop(key, None)
        elif members:
            faults.append(f"{each.place}: {each.key} is a section; set a key in it, such as {members[0]}")
        elif each.key.startswith(f"{_ALIASES}."):
            aliases = dict(cast(Any, chosen.get(_ALIASES, ()))) | {each.key.removeprefix(f"{_ALIASES}."): each.value}
            chosen[_ALIASES] = tuple((old, new) for old, new in aliases.items() if new)
        elif f"{each.key}.".startswith(f"{properties.KEY}."):
            try:
                chosen[properties.KEY] = properties.assigned(chosen.get(properties.KEY), each.key, each.value)
            except ValueError as refusal:
                faults.append(f"{each.place}: {refusal}")
        elif each.key not in KNOWN:
            faults.append(f"{each.place}: unknown setting {quoted(each.key)}{_suggestion(each.key)}")
        else:
            try:
                chosen[each.key] = KNOWN[each.key].metadata["read"](each.value)
            except ValueError as expected:
                found = "" if is_secret(each.key) else f", not {quoted(each.value)}"
                faults.append(f"{each.place}: {each.key} must be {expected}{found}")
    if faults:
        raise ConfigError("\n".join(faults))
    settings: Settings = _filled(Settings(), chosen, "")
    return settings


def with_flags(settings: Settings, flags: Mapping[str, str]) -> Settings:
    """With some settings changed, each given as the text that would follow `--set KEY=`."""
    changed: Settings = _filled(settings, {key: KNOWN[key].metadata["read"](text) for key, text in flags.items()}, "")
    return changed


def _filled(section: Any, chosen: dict[str, object], prefix: str) -> Any:
    changes = {}
    for each in fields(section):
        key = prefix + each.name
        if key in chosen:
            changes[each.name] = chosen[key]
        elif key not in KNOWN and is_dataclass(each.default):
            changes[each.name] = _filled(getattr(section, each.name), chosen, f"{key}.")
    return replace(section, **changes)


def _suggestion(key: str) -> str:
    last = key.rpartition(".")[2]
    close = difflib.get_close_matches(key, KNOWN, n=1, cutoff=0.8)
    misplaced = [known for known in KNOWN if known.endswith(f".{last}")]
    guesses = close or difflib.get_close_matches(key, misplaced or KNOWN, n=1, cutoff=0.1 if misplaced else 0.5)
    return f"; did you mean {guesses[0]}?" if guesses else ""


def load_settings(
    file: Path | None, environment: Mapping[str, str], flags: Sequence[str], *, defaults: Sequence[str] = ()
) -> Settings:
    """`defaults`, written like flags, are a command's own and yield to everything else."""
    below_flags = [
        *map(_from_flag, defaults),
        *(_from_file(file) if file else []),
        *_from_environment(environment),
    ]
    return build_settings([*below_flags, *map(_from_flag, flags)])


def _from_flag(flag: str) -> Assignment:
    key, equals, value = flag.partition("=")
    key = key.strip()
    if not equals:
        raise ConfigError(f"--set takes key=value, as in --set window.events=5000, not {quoted(flag)}")
    if is_secret(key):
        variable = _PREFIX + key.upper().replace(".", "__")
        other = f"{key}_file" if f"{key}_file" in KNOWN else "a settings file"
        raise ConfigError(f"--set would show {key} in the process list; use {variable} or {other}")
    if secret := properties.secret_in(key, value):
        raise ConfigError(f"--set would show {secret} in the process list; use a settings file or a variable")
    return Assignment(key, None if value in _UNSET else value, "--set")


def _from_environment(environment: Mapping[str, str]) -> Iterator[Assignment]:
    for name, value in sorted(environment.items()):
        # Every setting has a section. Names without one, like the STREAMER_PORT that Kubernetes
        # makes for a service called streamer, belong to someone else.
        if name.startswith(_PREFIX) and "__" in name:
            key = name.removeprefix(_PREFIX).lower().replace("__", ".")
            yield Assignment(key, None if value in _UNSET else value, name)


def _from_file(file: Path) -> list[Assignment]:
    try:
        root = root_of(file.read_bytes())
    except OSError as error:
        raise ConfigError(f"cannot read {file}: {error.strerror}") from None
    except yaml.MarkedYAMLError as error:
        # PyYAML's own message quotes the line, which may hold a secret.
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = error.problem if isinstance(error, YamlLimitError) else f"not valid YAML: {error.problem}"
        raise ConfigError(f"{file}:{line}: {cause}") from None
    except yaml.YAMLError:
        raise ConfigError(f"{file}: not valid YAML text; save it as UTF-8") from None
    if root is None:
        return []
    if not isinstance(root, yaml.MappingNode):
        raise ConfigError(f"{file}:{root.start_mark.line + 1}: expected sections such as 'window:'")

    assignments: dict[str, Assignment] = {}
    for each in _flattened(root, "", file):
        if earlier := assignments.get(each.key):
            raise ConfigError(f"{each.place}: {each.key} is already set at {earlier.place}")
        assignments[each.key] = each
    # An empty section says nothing, and must not undo a dotted key above it.
    return sorted(assignments.values(), key=lambda each: each.value is not None)


def _flattened(section: yaml.MappingNode, prefix: str, file: Path) -> Iterator[Assignment]:
    for name, node in section.value:
        place = f"{file}:{name.start_mark.line + 1}"
        if not isinstance(name, yaml.ScalarNode):
            raise ConfigError(f"{place}: expected the name of a setting")
        if name.tag.endswith(":merge") and not isinstance(node, yaml.ScalarNode):
            raise ConfigError(f"{place}: YAML's merge key, <<, is not read; write the settings out")
        key = prefix + name.value
        if isinstance(node, yaml.MappingNode):
            yield from _flattened(node, f"{key}.", file)
        elif isinstance(node, yaml.ScalarNode):
            yield Assignment(key, None if node.tag.endswith(":null") else node.value, place)
        elif key in _LIST_SETTINGS and all(isinstance(each, yaml.ScalarNode) for each in node.value):
            yield Assignment(key, joined(each.value for each in node.value), place)
        elif key in _LIST_SETTINGS:
            raise ConfigError(f"{place}: {key} must be a list of plain values, with no list or mapping inside it")
        else:
            raise ConfigError(f"{place}: {key} cannot be a list")
