"""YAML text as nodes, within bounds on its depth and on what its aliases repeat."""

from dataclasses import dataclass
from typing import Any

import yaml

_DEEPEST = 10
_MOST_REPEATED_CHARACTERS = 1_000_000


class YamlLimitError(yaml.MarkedYAMLError):
    """The text may well be valid YAML."""


@dataclass(frozen=True)
class _Extent:
    """Of a node, with its aliases written out."""

    depth: int
    characters: int


class _BoundedLoader(yaml.SafeLoader):
    def __init__(self, text: bytes | str) -> None:
        super().__init__(text)
        self._depth = 0
        self._repeated_characters = 0
        self._extents: dict[yaml.Node, _Extent] = {}

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()  # type: ignore[no-untyped-call]
        self._check_depth(self._depth, event.start_mark)
        self._depth += 1
        node: Any = super().compose_node(parent, index)
        self._depth -= 1
        if isinstance(event, yaml.AliasEvent):
            self._check_alias(node, event.start_mark)
        else:
            self._extents[node] = self._extent_of(node)
        return node

    def _extent_of(self, node: yaml.Node) -> _Extent:
        if isinstance(node, yaml.ScalarNode):
            return _Extent(0, len(node.value) + 1)
        members = node.value if isinstance(node, yaml.SequenceNode) else [each for pair in node.value for each in pair]
        extents = [self._extents[member] for member in members]
        deepest = max((each.depth for each in extents), default=0)
        return _Extent(1 + deepest, 1 + sum(each.characters for each in extents))

    def _check_depth(self, depth: int, mark: Any) -> None:
        if depth > _DEEPEST:
            raise YamlLimitError(problem=f"the YAML is nested more than {_DEEPEST} levels deep", problem_mark=mark)

    def _check_alias(self, node: yaml.Node, mark: Any) -> None:
        if node not in self._extents:
            raise YamlLimitError(problem="a YAML alias stands inside the value that it names", problem_mark=mark)
        extent = self._extents[node]
        self._repeated_characters += extent.characters
        if self._repeated_characters > _MOST_REPEATED_CHARACTERS:
            problem = f"the YAML aliases repeat more than {_MOST_REPEATED_CHARACTERS:,} characters"
            raise YamlLimitError(problem=problem, problem_mark=mark)
        self._check_depth(self._depth + extent.depth, mark)


def root_of(text: bytes | str) -> yaml.Node | None:
    """None if the text holds nothing. Raises a `yaml.YAMLError`."""
    root: yaml.Node | None = yaml.compose(text, Loader=_BoundedLoader)
    return root
