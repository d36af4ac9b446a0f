"""Telling a file's format from its first bytes and its name."""

import re

from streamer.errors import StreamerError
from streamer.files.opening.sources import FORMAT_OF_SUFFIX, LONGEST_PEEK, suffix_of

_BINARY = {
    # A header such as PAR1,PAR2 starts alike, but goes on with text.
    "parquet": rb"PAR1[\x00-\x08\x0e-\x1f]",
    "arrow": rb"ARROW1\0\0|\xff\xff\xff\xff",
    "xlsx": rb"PK\x03\x04",
}
_BLT = "a BLT ballot file, which is not read; convert it to PrefLib, or to CSV with a column for each place"
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook, or one with a password; save the sheet as xlsx or CSV",
    rb"FEA1\0": "a Feather file of version 1; save it as version 2, or as Parquet",
    rb"ORC\n?[\x00-\x08\x0e-\x1f]|Obj\x01": "an ORC or Avro file; save the table as Parquet or CSV",
    rb"\x80[\x04\x05]\x95": "a Python pickle; save the table as Parquet or CSV",
    rb"(?s).{8}DUCK.{0,8}\0\0": "a DuckDB database; export the table as Parquet or CSV",
    rb"SQLite format": "a SQLite database; export the table as CSV",
    rb"(?s).{257}ustar[\0 ]": "a tar archive; unpack it, and name its folder",
    rb"7z\xbc\xaf\x27\x1c|Rar!\x1a": "a 7z or RAR archive; unpack it, and name its folder",
    rb"%PDF-": "a PDF document; save its table as CSV",
    rb"(?i)\s*<(!doctype html|html|\?xml)": "HTML or XML; save its table as CSV",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the file itself with git lfs pull",
    rb"\d+ +\d+ *\r?\n(-[-\d ]+\r?\n)?[1-9]\d* [\d =-]* 0 *\r?\n": _BLT,
}
_BY_START = {
    "kcat": rb'([^{\n].*\n){0,20}\{(?=.*"topic":)(?=.*"partition":)(?=.*"offset":)(?=.*"(payload|tstype)":)'
    rb"|% (Reached end|Auto-selecting)",
    # An array of objects, unless JSON Lines follow it; or objects that span lines, as jq prints them.
    "json": rb'(?!.*\]\s*\n\{)\[\s*[{\]]|\{[ \t]*[\r\n]\s*"',
    "jsonl": rb"\{",
    "pgn": rb'([;%].*\n\s*)*\[\w+ +"',
    "preflib": rb"(#.*\n)*# ?(NUMBER ALTERNATIVES|ALTERNATIVE NAME 1|DATA TYPE) ?:|\d+\s*\n1,",
    "sushi": rb"(\d+[ \t]+\d+\s*\n)?0([ \t]+\d+){2,}\s*(\n|$)",
}


def binary_format(name: str, head: bytes, chosen: str) -> str | None:
    """None for text. Fails for a format that is known but not read."""
    if head and chosen in _BINARY:
        return chosen
    found = next((kind for kind, magic in _BINARY.items() if re.match(magic, head)), None)
    if found and chosen != "auto":
        raise StreamerError(f"{name} is {found}, but input.format is {chosen}")
    if found:
        return found
    for magic, advice in _UNREAD.items():
        if re.match(magic, head) or (suffix_of(name) == ".blt" and advice == _BLT):
            raise StreamerError(f"{name} is {advice}")
    return "parquet" if head and chosen == "auto" and suffix_of(name) == ".parquet" else None


def shows_format(head: bytes) -> bool:
    """Whether this much is enough. A pipe of JSON Lines must not wait for a second line."""
    start = head.lstrip()[:LONGEST_PEEK]
    if start.startswith(b"#"):
        return bool(re.search(rb"\n[^#]", start))
    return bool(re.match(rb"\{ *\S.*[\r\n]", start)) or len(re.findall(rb"\S[ \t]*[\r\n]", start)) > 2


def guess_format(source: str, head: bytes) -> str:
    """Of text. The content decides where it is clear, and the name otherwise."""
    start = head.lstrip()[:LONGEST_PEEK]
    named = FORMAT_OF_SUFFIX.get(suffix_of(source))
    named = None if named in _BINARY else named
    for name, pattern in _BY_START.items():
        if re.match(pattern, start) and (named is None or name.startswith(("json", "kcat"))):
            return name
    lines = start.splitlines()[:50]
    return named or ("jsonl" if any(line.startswith(b'{"') for line in lines) else "csv")
