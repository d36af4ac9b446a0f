"""Taking the options out of `.proto` text. A registry stores any, and protoc refuses those that it does not know."""

import re
from collections.abc import Iterator

MAP_ENTRY_MARK = "no_standard_descriptor_accessor"
"""An option that has no effect here. It stands in for `map_entry`, which protoc lets no file set."""

_TOKEN = re.compile(r"""//[^\n]*|/\*.*?\*/|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|\w+|\S""", re.DOTALL)
# No other option changes how bytes are read, or whether a file compiles.
_NEEDED_OPTIONS = ("allow_alias", "features", "json_name", "message_set_wire_format")


def without_options(text: str) -> str:
    """Each token stays on its line, for protoc's messages.

    >>> without_options('option (a).b = {c: ";"}; int32 n = 1 [(d) = [1, 2], json_name = "m"];').split()
    ['int32', 'n', '=', '1', '[', 'json_name', '=', '"m"];']
    """
    tokens = [each for each in _TOKEN.finditer(text) if not each[0].startswith(("//", "/*"))]
    words = [each[0] for each in tokens]
    changed = dict(_changes(words))
    pieces, done = [], 0
    for at, word in sorted(changed.items()):
        pieces += [text[done : tokens[at].start()], word]
        done = tokens[at].end()
    return "".join([*pieces, text[done:]])


def _changes(words: list[str]) -> Iterator[tuple[int, str]]:
    """The index of each token that must go or be replaced, with what is to stand there."""
    at = 0
    while at < len(words) - 1:
        starts_statement = at == 0 or words[at - 1] in (";", "{", "}")
        if words[at] == "option" and starts_statement and words[at + 1] != "=":
            end = _next_outside_brackets(words, at, (";",))
            if words[at + 1] == "map_entry":
                yield at + 1, MAP_ENTRY_MARK
            elif words[at + 1] not in _NEEDED_OPTIONS:
                yield from ((each, " ") for each in range(at, end + 1))
            at = end
        elif words[at] == "[":
            end = _next_outside_brackets(words, at + 1, ("]",))
            yield from _changes_in_list(words, at, end)
            at = end
        at += 1


def _changes_in_list(words: list[str], opening: int, closing: int) -> Iterator[tuple[int, str]]:
    """For a field's options, which stand between these two brackets."""
    has_kept, before = False, opening
    while before < closing:
        after = _next_outside_brackets(words, before + 1, (",", "]"))
        is_needed = words[before + 1] in _NEEDED_OPTIONS
        if not is_needed:
            yield from ((each, " ") for each in range(before + 1, after))
        if before > opening and not (is_needed and has_kept):
            yield before, " "
        has_kept, before = has_kept or is_needed, after
    if not has_kept:
        yield from ((opening, " "), (closing, " "))


def _next_outside_brackets(words: list[str], start: int, wanted: tuple[str, ...]) -> int:
    depth = 0
    for at in range(start, len(words)):
        if depth == 0 and words[at] in wanted:
            return at
        if words[at] in ("(", "[", "{"):
            depth += 1
        elif words[at] in (")", "]", "}"):
            depth -= 1
    raise ValueError("an option does not end")
