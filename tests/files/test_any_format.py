import gzip
import io
import json
import logging
import os
import re
import sys
import tracemalloc
from contextlib import suppress
from itertools import islice
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer.config.settings import FORMATS
from streamer.errors import StreamerError
from streamer.files import input_file, progress
from streamer.files.read import READERS, read_logs
from tests.files.test_containers import ARROW, BOOK, PGN
from tests.files.test_kcat import RUNS
from tests.files.test_parquet import PLAIN
from tests.files.test_preflib import CURRENT, LEGACY
from tests.support.helpers import as_lines, settings_of

VOTE = b'{"winner":"a","loser":"b","weight":1.5,"ts":"15 Jan 2024"}'
SAMPLES = [
    ("jsonl", VOTE + b'\n{"ranking":["a",["b",3]],"unranked":["c"]}\n'),
    ("json", b"[%s,\n%s]" % (VOTE, VOTE)),
    ("csv", b'winner,loser,weight,ts\n"a",b,1.5,15/01/2024\nb,a,"2,5",1/2/2024 9:30 PM\n'),
    ("tsv", b"contest\titem\trank\n1\ta\t1\n1\tb\tNC\n"),
    ("xlsx", BOOK),
    ("parquet", PLAIN),
    ("arrow", ARROW),
    ("pgn", PGN),
    ("preflib", CURRENT.encode()),
    ("preflib", LEGACY.encode()),
    ("sushi", b"10 1\n0 3 5 0 3\n"),
    ("kcat", b"\n".join(as_lines(RUNS))),
]
NOISE = st.binary(max_size=6) | st.sampled_from(
    [*(bytes([code]) for code in b'"\\\n\r\t,;:{}[]#0 \0'), b"\xff\xfe", b"\\ud800", b"9" * 5000, "²٣".encode()]
)


def test_every_format_has_a_reader_and_a_sample():
    assert set(FORMATS) == set(READERS) == {name for name, _ in SAMPLES}


@pytest.mark.parametrize(("name", "content"), SAMPLES, ids=[name for name, _ in SAMPLES])
def test_standard_input_is_recognised_by_content(read, monkeypatch, name, content):
    flags = ["rank=rank"] * (name == "tsv")
    expected = read(content, f"input.format={name}", *flags).clean
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(gzip.compress(content)))))
    piped = read(Path("-"), *flags).clean
    assert sorted(map(json.dumps, piped)) == sorted(map(json.dumps, expected)) != []


@settings(max_examples=600)
@given(
    sample=st.sampled_from(SAMPLES),
    edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 4), NOISE), max_size=5),
    forced=st.sampled_from(["auto", "own", "own", *FORMATS]),
    contests=st.sampled_from([False, False, True]),
)
def test_no_bytes_crash_a_reader(log_file, sample, edits, forced, contests):
    name, content = sample
    for share, removed, noise in edits:
        at = int(share * len(content))
        content = content[:at] + noise + content[at + removed :]
    flags = [f"input.format={name if forced == 'own' else forced}", *["input.fields.rank=rank"] * contests]
    with suppress(StreamerError):
        for chunk in islice(read_logs([str(log_file(content, "log"))], settings_of(*flags)), 5):
            assert all(len(set(event.items)) == len(event.items) and event.weight > 0 for event in chunk.decoded.batch)
            assert all(str(each.error).encode() and each.record for each in chunk.rejections())


@pytest.mark.parametrize(
    ("head", "row", "tail", "flags"),
    [
        (b"", b'{"winner":"a","loser":"b","n":"%s"}\n', b"", []),
        (b"[", b'{"winner":"a","loser":"b","n":"%s"},', b"]", []),
        (b"winner,loser,n\n", b"a,b,%s\n", b"", []),
        (b'{"one endless line":"', b"%s", b'"}', ["limits.record_size=10KB"]),
    ],
    ids=["jsonl", "json", "csv", "one line"],
)
def test_memory_does_not_grow_with_the_file(log_file, monkeypatch, head, row, tail, flags):
    monkeypatch.setattr(input_file, "_BLOCK_SIZE", 1 << 15)
    path = log_file(head + row % (b"x" * 4000) * 3000 + tail)
    list(read_logs([str(log_file(VOTE, "warm"))], settings_of()))
    path = path.rename(path.with_suffix(""))
    tracemalloc.start()
    try:
        records = sum(len(chunk.records) for chunk in read_logs([str(path)], settings_of(*flags)))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert records == (1 if flags else 3000)
    assert peak < path.stat().st_size / 4


@pytest.mark.parametrize("start", [VOTE + b"\n", b"winner,loser\na,b\na,b\n"], ids=["jsonl", "csv"])
def test_a_pipe_is_read_before_it_ends(monkeypatch, start):
    reading, writing = os.pipe()
    with os.fdopen(reading) as stdin, os.fdopen(writing, "wb", buffering=0) as pipe:
        monkeypatch.setattr(sys, "stdin", stdin)
        pipe.write(start)
        assert next(iter(next(read_logs(["-"], settings_of())).decoded.batch)).items == ["a", "b"]


def test_blocks_grow_with_the_boards_and_lose_nothing(log_file, monkeypatch):
    monkeypatch.setattr(input_file, "_BLOCK_SIZE", 1000)
    monkeypatch.setattr("streamer.files.read.gathered", lambda chunks, _: chunks)
    log = [{"winner": "a", "loser": "b", "board": f"b{index % 1000:03}"} for index in range(6000)]
    chunks = list(read_logs([str(log_file(log))], settings_of()))
    assert len(chunks[-2].records) > 5 * len(chunks[0].records)
    assert [event.board for chunk in chunks for event in chunk.decoded.batch] == [event["board"] for event in log]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(VOTE * 100, mtime=0)[:-10], "gzip data is damaged or cut short"),
        (b"\xd0\xcf\x11\xe0" + bytes(30), "save the sheet as xlsx or CSV"),
        (b"log.csv".ljust(257, b"\0") + b"ustar\0", "a tar archive"),
    ],
)
def test_what_cannot_be_read_says_why(read, content, message):
    with pytest.raises(StreamerError, match=message):
        read(content)


def test_a_missing_file_fails_before_any_is_read(log_file, tmp_path):
    (empty := tmp_path / "empty").mkdir()
    for other, fault in ((tmp_path / "absent", "no such file"), (empty, "holds no file"), ("x" * 5000, "too long")):
        with pytest.raises(StreamerError, match=fault):
            read_logs([str(log_file(VOTE)), str(other)], settings_of())


def test_names_that_differ_only_in_case_or_spacing(read):
    pairs = [("GPT 4", "x"), ("gpt4", "x"), ("gpt4", "y"), ("\u00e9", "e\u0301"), ("gpt-5", "gpt-6")]
    result = read([{"winner": winner, "loser": loser} for winner, loser in pairs], block_size=40)
    first, second = result.said.split("\n")
    assert first.endswith(
        "'GPT 4' and 'gpt4' differ only in case or spacing, and count as two items; "
        "if they are one, add --set items.aliases.gpt4='GPT 4'"
    )
    assert "how accents are stored" in second
    assert [event["winner"] for event in result.clean[:2]] == ["GPT 4", "gpt4"]


@pytest.mark.parametrize(("ts", "warning"), [(2024, "years"), (45306, "day numbers"), (20240115, "in quotes")])
def test_times_that_are_hardly_seconds(read, ts, warning):
    assert warning in read([{"winner": "a", "loser": "b", "ts": ts}]).said
    assert read([{"winner": "a", "loser": "b", "ts": each} for each in (0, ts)]).said == ""


def test_progress_shows_on_a_terminal_only_and_makes_way(read, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_FIRST_AFTER", 0)
    monkeypatch.setattr(progress, "_SECONDS_APART", 0)
    for name, value in {"TERM": "xterm", "COLUMNS": "200"}.items():
        monkeypatch.setenv(name, value)
    read(VOTE)
    assert capsys.readouterr().err == ""

    screen, device = os.openpty()
    with os.fdopen(device, "w") as terminal, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        patch.setattr(sys, "stdout", terminal)
        patch.setattr(logging.getLogger("streamer"), "handlers", [logging.StreamHandler(terminal)])
        with progress.showing_progress("[b]a\x1b.csv", "event") as shown:
            shown.set_share(0.5)
            print("result", flush=True)
            shown.add(1200)
            logging.getLogger("streamer.files").warning("warning")
        read(VOTE, block_size=1000)
        print("end", flush=True)
        output = ""
        while not output.endswith("end\r\n"):
            output += os.read(screen, 10_000).decode()
    os.close(screen)
    plain = re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", output)
    assert re.search(r"50% \S+ \[b\]a\\x1b.csv: 1,200 events", plain)
    assert re.search(r"100% \S+ /\S+/log: 1 event", plain)
    result, warning, reading, *rest = visible(output)
    assert (result, warning, rest) == ("result", "warning", ["end", ""])
    assert re.fullmatch(r"/\S+/log: read as JSON Lines, .*: a beat b", reading)


def visible(output):
    """The lines that are left on a screen which obeys the codes that rich sends."""
    lines, at = [""], 0
    for part in re.findall(r"\x1b\[[\d;?]*[a-zA-Z]|\n|[^\x1b\r\n]+", output):
        if part == "\n":
            lines, at = lines + [""] * (at + 1 == len(lines)), at + 1
        elif part == "\x1b[1A":
            at -= 1
        elif part == "\x1b[2K":
            lines[at] = ""
        elif not part.startswith("\x1b"):
            lines[at] += part
    return lines
