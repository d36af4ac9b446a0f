"""Reading settings from a YAML file, the environment and `--set` flags, in rising precedence."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import yaml

from streamer.config.schema import Assignment, build_settings, is_secret
from streamer.config.settings import Settings
from streamer.errors import ConfigError
from streamer.text import quoted

_PREFIX = "STREAMER_"
_UNSET = ("", "null", "~")
_LIST_SETTINGS = ("kafka.bootstrap_servers",)
_MAX_DEPTH = 8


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
        raise ConfigError(f"--set would show {key} in the process list; use {variable} or {key}_file")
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
        root = yaml.compose(file.read_bytes(), Loader=yaml.SafeLoader)
    except OSError as error:
        raise ConfigError(f"cannot read {file}: {error.strerror}") from None
    except yaml.MarkedYAMLError as error:
        # PyYAML's own message quotes the line, which may hold a secret.
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise ConfigError(f"{file}:{line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError):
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
        if not isinstance(name, yaml.ScalarNode) or prefix.count(".") > _MAX_DEPTH:
            raise ConfigError(f"{place}: expected the name of a setting")
        key = prefix + name.value
        if isinstance(node, yaml.MappingNode):
            yield from _flattened(node, f"{key}.", file)
        elif isinstance(node, yaml.ScalarNode):
            yield Assignment(key, None if node.tag.endswith(":null") else node.value, place)
        elif key in _LIST_SETTINGS and all(isinstance(each, yaml.ScalarNode) for each in node.value):
            yield Assignment(key, ",".join(each.value for each in node.value), place)
        else:
            raise ConfigError(f"{place}: {key} cannot be a list")
