"""Telling a log's format from its first bytes and its name."""

import re
from pathlib import Path

from streamer.errors import StreamerError
from streamer.files.source import LONGEST_PEEK

_BY_SUFFIX = {
    **dict.fromkeys((".jsonl", ".ndjson", ".json"), "jsonl"),
    **dict.fromkeys((".csv", ".tsv"), "csv"),
    **dict.fromkeys((".soc", ".soi", ".toc", ".toi"), "preflib"),
    ".order": "sushi",
}
_UNREAD = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; pipe it in, as in: zstd -dc FILE | streamer replay -",
    b"\xfd7zXZ": "compressed with xz; pipe it in, as in: xz -dc FILE | streamer replay -",
    b"BZh9": "compressed with bzip2; pipe it in, as in: bzip2 -dc FILE | streamer replay -",
    b"SQLite format": "a SQLite database; export the table as CSV",
}
_BY_START = {
    "kcat": rb'([^{\n].*\n){0,20}\{(?=.*"topic":)(?=.*"partition":)(?=.*"offset":)|% (Reached end|Auto-selecting)',
    # An array of objects, unless JSON Lines follow it; or objects that span lines, as jq prints them.
    "json": rb'(?!.*\]\s*\n\{)\[\s*[{\]]|\{[ \t]*[\r\n]\s*"',
    "jsonl": rb"\{",
    "preflib": rb"(#.*\n)*# ?(NUMBER ALTERNATIVES|ALTERNATIVE NAME 1|DATA TYPE) ?:|\d+\s*\n1,",
    "sushi": rb"(\d+[ \t]+\d+\s*\n)?0([ \t]+\d+){2,}\s*(\n|$)",
}


def is_parquet(source: str, head: bytes) -> bool:
    # A header such as PAR1,PAR2 starts alike, but goes on with text.
    return bool(re.match(rb"PAR1[\x00-\x08\x0e-\x1f]", head)) or source.lower().endswith(".parquet")


def refuse_other_binaries(source: str, head: bytes) -> None:
    for magic, advice in _UNREAD.items():
        if head.startswith(magic):
            raise StreamerError(f"{source} is {advice}")


def shows_format(head: bytes) -> bool:
    """Whether this much is enough. A pipe of JSON Lines must not wait for a second line."""
    start = head.lstrip()[:LONGEST_PEEK]
    if start.startswith(b"#"):
        return bool(re.search(rb"\n[^#]", start))
    return bool(re.match(rb"\{ *\S.*[\r\n]", start)) or len(re.findall(rb"\S[ \t]*[\r\n]", start)) > 2


def guess_format(source: str, head: bytes) -> str:
    """The content decides where it is clear, and the name otherwise."""
    start = head.lstrip()[:LONGEST_PEEK]
    named = _BY_SUFFIX.get(Path(source.lower().removesuffix(".gz")).suffix)
    for name, pattern in _BY_START.items():
        if re.match(pattern, start) and (named is None or name.startswith(("json", "kcat"))):
            return name
    lines = start.splitlines()[:50]
    return named or ("jsonl" if any(line.startswith(b'{"') for line in lines) else "csv")
