"""The manual names only what exists."""

import json
import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

import msgspec
import pytest
from markdown_it import MarkdownIt

from streamer.config.load import KNOWN
from streamer.engine.messages import BucketUpdate, DriftAlert, encode

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SECTIONS = "|".join(sorted({key.partition(".")[0] for key in KNOWN}))
DOTTED = re.compile(rf"(?<![\w./-])(?:{SECTIONS})(?:\.(?:\w+|\*))+(?![\w/-])")
VARIABLE = re.compile(r"\bSTREAMER_([A-Z]+(?:__[A-Z_]+))")
FILE_NAME = re.compile(r"\w+\.(md|py|yaml|json|jsonl|csv|html|png)")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def tokens_of(page):
    blocks = MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))
    return [token for block in blocks for token in (block, *(block.children or ()))]


def anchors_of(page):
    """As GitHub makes them from headings."""
    tokens, anchors = tokens_of(page), set()
    for index, token in enumerate(tokens):
        if token.type == "heading_open":
            title = "".join(part.content for part in tokens[index + 1].children)
            slug = re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
            names = [slug, *(f"{slug}-{number}" for number in range(1, len(anchors) + 1))]
            anchors.add(next(name for name in names if name not in anchors))
    return anchors


def broken_links(page):
    broken = []
    for link in filter(None, (token.attrs.get("href") or token.attrs.get("src") for token in tokens_of(page))):
        parts = urlsplit(link)
        target = page.parent / unquote(parts.path) if parts.path else page
        if parts.scheme:
            continue
        has_anchor = parts.fragment and target.suffix == ".md"
        if not target.exists() or (has_anchor and unquote(parts.fragment) not in anchors_of(target)):
            broken.append(link)
    return broken


def fields_of(kind, prefix=""):
    if isinstance(kind, msgspec.inspect.ListType):
        yield from fields_of(kind.item_type, prefix)
    for member in getattr(kind, "types", ()):
        yield from fields_of(member, prefix)
    for field in getattr(kind, "fields", ()):
        yield prefix + field.encode_name
        yield from fields_of(field.type, f"{prefix}{field.encode_name}.")


MESSAGE_FIELDS = {name for kind in (BucketUpdate, DriftAlert) for name in fields_of(msgspec.inspect.type_info(kind))}


def unknown_settings(page):
    """A name in a section of the settings may also be a message's field, as `median.risk` is, or a file."""
    code = "\n".join(token.content for token in tokens_of(page) if token.type in ("code_inline", "fence", "code_block"))
    variables = [name.lower().replace("__", ".") for name in VARIABLE.findall(code) if name != "SECTION__KEY"]
    unknown = []
    for name in [*DOTTED.findall(code), *variables]:
        stem = name.removesuffix(".*").removesuffix(".X")
        known = any(f"{key}.".startswith(f"{stem}.") for key in [*KNOWN, *MESSAGE_FIELDS])
        if not (known or FILE_NAME.fullmatch(name)):
            unknown.append(name)
    return unknown


@each_page
def test_relative_links_and_anchors_resolve(page):
    assert broken_links(page) == []


@each_page
def test_the_settings_that_are_named_exist(page):
    assert unknown_settings(page) == []


def test_these_checks_find_planted_faults(log_file):
    page = log_file(
        "# A `title`!\n[a](#a-title) [b](#gone) ![c](gone.png) [d](page.md#a-title) [e](https://example.com)\n\n"
        "`window.time=7d` `window.tim` `limits.*` `median.risk` `STREAMER_LOG__COLOUR`\n"
        "```sh\nstreamer replay log.csv --set kafka.topics.event=x\n```\n",
        "page.md",
    )
    assert broken_links(page) == ["#gone", "gone.png"]
    assert unknown_settings(page) == ["window.tim", "kafka.topics.event", "log.colour"]


def test_the_page_on_messages_has_every_field():
    page = ROOT / "docs" / "messages.md"
    named = {token.content.replace("[]", "") for token in tokens_of(page) if token.type == "code_inline"}
    leaves = {name for name in MESSAGE_FIELDS if not any(other.startswith(f"{name}.") for other in MESSAGE_FIELDS)}
    assert {name for name in leaves if named.isdisjoint({name, name.rpartition(".")[2]})} == set()

    update, alert, _ = (json.loads(token.content) for token in tokens_of(page) if token.type == "fence")
    for example, kind in ((update, BucketUpdate), (alert, DriftAlert)):
        assert json.loads(encode(msgspec.convert(example, kind))) == example


def test_the_page_on_commands_has_every_command_and_flag(cli):
    _, *parts = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8").split("\n## ")
    sections = dict(part.split("\n", 1) for part in parts)
    commands = re.findall(r"^    ([a-z]+) ", cli("--help").out, re.MULTILINE)
    assert "replay" in commands
    for command in commands:
        flags = set(re.findall(r"--[a-z-]+", cli(command, "--help").out)) - {"--help", "--config", "--set"}
        assert set(re.findall(r"`(--[a-z-]+)", sections[command])) == flags, command
