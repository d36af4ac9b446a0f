"""The compiled decoder against the plain one, which is the definition."""

import random
from contextlib import suppress
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer.decode import form_columns
from streamer.decode.cells import Buffer
from streamer.decode.columns import Converter, RecordTable, Spans
from streamer.decode.decoder import Decoder
from streamer.decode.json_values import load_record
from streamer.decode.records import JsonDecoder
from streamer.engine.times import NO_TIME, format_time
from streamer.errors import BadEventError
from tests.support.helpers import as_lines, settings_of
from tests.support.logs import mixed_log

SETUPS = [
    (),
    ("window.time=1h", "input.fields.id=id", "limits.name_length=7", "limits.ranking_length=3", "limits.nesting=3"),
    ("input.fields.winner=loser", "input.fields.loser=a", "input.fields.ts=x", "limits.record_size=70"),
    ("input.fields.a=left", "input.fields.b=b", "input.fields.score_a=weight"),
    ("input.fields.neutral=x",),
    ("input.fields.winner=x.y", "input.fields.board=ts"),
    ("input.fields.a=ranking.0", "input.fields.b=ranking.1", "input.fields.outcome=x.y", "input.fields.ts=ranking.2"),
    ("input.fields.wins_a=score_a", "input.fields.wins_b=score_b", "input.fields.ties=x", "input.fields.id=id"),
    ("input.outcomes.a=a,0", "input.outcomes.b=7", "input.outcomes.skip=left", "input.not_items=c"),
    ("input.fields.outcome=score_a", "input.outcomes.a=0", "input.outcomes.b=1000", "input.numeric_names=true"),
    ("input.fields.places=a,b,outcome", "input.ignore=weight,ranking"),
    ("input.fields.item_points=score_a,score_b,weight", "input.not_ranked=1"),
    ("input.fields.best=a", "input.fields.worst=b", "input.fields.items=a,b,outcome"),
    ("input.fields.wins_over=score_a,score_b", "input.fields.id=id"),
    ("input.fields.score=outcome", "input.outcomes.skip=tie"),
    ("items.aliases=c=a,left=b,7=tie,é=model_b", "input.numeric_names=true"),
]
NAMES = ['"a"', '"b"', '"c"', '"7"', "7", "0", "-0", '"é"', r'"\u00e9"', r'"q\""', '"tie"', '"left"', '"model_b"']
NAMES += ['"1-0"', '"2:2"', '"7.0"']
NUMBERS = ["1", "2.5", "0.1", "1e3", "1700000000", "1700000000.001", "1700000000123", "9007199254740993", "-3"]
TIMES = ['"2024-02-29T23:59:59Z"', '"2023-02-29T00:00:00"', '"2024-03-01T01:02:03.456789Z"', '"2024-01-01T24:00:00"']
TIMES += ['"2024-01-01T00:00:00+02:00"', '"1969-12-31T23:59:59.999"', "253402300800000", "99999999999.9999"]
TIMES += ['"1900-03-01 00:00-05:30"', '"2100-02-29"', '"20240115"', "1700000000123456", '"1700000000123456789"']
LISTS = ['["a","b"]', '[ "a" , ["b", 7], "c" ]', '[["a"]]', '["c"]', "[]", '["7",7]', '["a",[]]', '[[["a"]]]', "[1.5]"]
LISTS += ['["a",]', '["a" "b"]', r'["\ud800"]', "[01]", '[["b","c"],["a",0]]', '["a",null]']
ODD = [
    "null",
    "true",
    '""',
    '" "',
    "01",
    "1.",
    ".5",
    "-",
    "1e999",
    "NaN",
    "nul",
    "nullx",
    r'"\x"',
    '"\t"',
    '"too long"',
]
ODD += ['{"y":"a"}', '{"y":[[[1]]]}', '{"y":"]"]', "{", '"Tie (BothBad)"', '"A"', "1-1", "1.2.3", "0.0", "1" * 30]
SHAPES = ["winner loser", "a b outcome", "ranking", "ranking unranked", "model_a model_b winner", "left right winner"]
SHAPES += ["a b score_a score_b", "loser a", "left b weight score_b"]
EXTRAS = ["board", "ts", "ts", "tstamp", "weight", "id", "x", "outcome", "unranked", "winner", r"\u0074s", "ü"]


def random_record(draw):
    def value(key):
        usual = LISTS if "rank" in key else NUMBERS + TIMES if key in ("ts", "tstamp", "x") else NAMES
        usual = NUMBERS if key == "weight" or "score" in key else usual
        return draw.choice(usual if draw.random() < 0.9 else ODD + NAMES + LISTS + NUMBERS)

    keys = draw.choice(SHAPES).split() + draw.choices(EXTRAS, k=draw.choice([0, 0, 1, 2]))
    keys += ["ts"] * (draw.random() < 0.4)
    draw.shuffle(keys)
    space = draw.choice(["", " ", "\t\r"])
    record = bytearray(
        ("{" + ",".join(f'{space}"{key}"{space}:{space}{value(key)}{space}' for key in keys) + "}").encode()
    )
    if draw.random() < 0.15:
        at = draw.randrange(len(record) + 1)
        record[at : at + draw.choice([0, 1, 99])] = draw.choice([b"", b",", b'"', b"\\", b"}", b"\xff", b"\x0b", b"]"])
    return bytes(record) + draw.choice([b"", b"\n"])


@cache
def _record_pool():
    draw = random.Random(0)
    return [random_record(draw) for _ in range(60_000)]


def random_records(draw, count):
    """Making a record takes as long as decoding it, so the settings share them."""
    return draw.sample(_record_pool(), count)


def plainly(decoded):
    events = [event._replace(items=list(event.items), levels=list(event.levels)) for event in decoded.batch]
    return (
        events,
        decoded.indices.tolist(),
        [(index, str(error)) for index, error in decoded.faults],
        list(decoded.skipped),
    )


def assert_same(records, *flags, times=None, boards=None):
    json = JsonDecoder(settings_of(*flags))
    expected = json.decoder.one_by_one(json.table(records), range(len(records)), times, boards)
    assert plainly(json.decoder.by_columns(json.table(records), times, boards)) == plainly(expected)
    return expected


@pytest.mark.parametrize("flags", SETUPS, ids=" ".join)
@pytest.mark.parametrize("from_kafka", [False, True])
def test_nearly_right_records(flags, from_kafka):
    draw = random.Random(f"{flags}{from_kafka}")
    records = random_records(draw, 20_000 if flags in SETUPS[:6] else 6000)
    times = np.array(draw.choices([NO_TIME, 5, 10**12], k=len(records)))
    boards = draw.choices(["key", "too long a key"], k=len(records))
    decoded = assert_same(records, *flags, **({"times": lambda: times, "boards": boards} if from_kafka else {}))
    assert len(decoded.batch) > 200 < len(decoded.faults)


@settings(max_examples=300)
@given(st.lists(st.binary(max_size=30) | st.text('{}[]",:\\ a1', max_size=20).map(str.encode), min_size=1, max_size=5))
def test_any_bytes(pieces):
    starts = [b"", b'{"winner":', b'{"ranking":[', b'{"winner":"a","loser":"b","ts":', b'{"ranking":[1],']
    assert_same([start + piece for piece in pieces for start in starts])


def test_times_of_every_kind():
    draw = random.Random(0)
    moments = [draw.randrange(-(10**10), 5 * 10**12) for _ in range(3000)]
    spellings = [each for ms in moments for each in (format_time(ms), ms, ms / 1000, ms // 1000, ms / 1000 + 1e-6)]
    assert not assert_same(as_lines({"winner": 1, "loser": 2, "ts": ts} for ts in spellings)).faults


def test_more_distinct_names_than_the_table_has_room_for():
    records = as_lines({"winner": f"w{number}", "loser": f"w{number + 1}"} for number in range(80_000))
    assert len(assert_same(records).batch.item_names) == 80_001


def test_ordinary_logs_never_need_the_plain_decoder(monkeypatch):
    arena = {"model_a": "größe", "model_b": "y", "winner": "tie (bothbad)", "tstamp": 1.5, "chat": [{"role": "user"}]}
    records = as_lines([*mixed_log(0, 300), arena, {"left": 1, "right": 2, "winner": 2, "ts": format_time(0)}])
    assert_same(records)
    monkeypatch.delattr(Decoder, "one_by_one")
    json = JsonDecoder(settings_of())
    assert len(json.decoder.by_columns(json.table(records)).batch) == len(records)


def test_nor_do_nested_ones(monkeypatch):
    flags = [
        f"input.fields.{each}" for each in ("a=vote.sides.0.id", "b=vote.sides.1.id", "outcome=vote.pick", "ts=at.ms")
    ]
    vote = {"sides": [{"id": "x", "text": '"é"\n😀'}, {"id": 7, "tags": [[], {}, None, -1.5e-7]}], "pick": "b"}
    records = as_lines([{"vote": vote, "at": {"ms": 10**12}}, {"vote": vote | {"pick": 7}, "at.ms": "2024-01-15"}])
    assert len(assert_same(records, *flags).batch) == 2
    monkeypatch.delattr(Decoder, "one_by_one")
    json = JsonDecoder(settings_of(*flags))
    assert len(json.decoder.by_columns(json.table(records)).batch) == 2


@pytest.mark.parametrize("flags", SETUPS, ids=" ".join)
def test_records_that_are_objects_already(flags):
    draw, records, objects = random.Random(str(flags)), [], []
    chosen = settings_of(*flags)
    for record in random_records(draw, 3000):
        with suppress(BadEventError):
            objects.append(load_record(record, chosen.limits))
            records.append(record)
    decoder = JsonDecoder(chosen)
    expected = plainly(decoder.decode(records))
    assert (
        plainly(decoder.decoder.by_columns(RecordTable(objects)))
        == plainly(decoder.decode_objects(objects))
        == expected
    )


def test_names_are_remembered_across_batches_and_forgotten_when_they_are_many(monkeypatch):
    monkeypatch.setattr(form_columns, "_MOST_NAMES", 50)
    json, draw = JsonDecoder(settings_of()), random.Random(0)
    for most in (10, 40, 200, 10, 200, 40):
        names = [f"a name of more than sixteen bytes {draw.randrange(most)}" for _ in range(900)]
        table = json.table(
            as_lines(dict(zip(("winner", "loser", "board"), names[at:], strict=False)) for at in range(300))
        )
        assert plainly(json.decoder.by_columns(table)) == plainly(json.decoder.one_by_one(table, range(300)))


def cells_of(texts, syntax):
    edges = np.cumsum([0, *map(len, texts)], dtype=np.int32)
    return Spans(Buffer.of("".join(texts).encode()), edges[:-1], edges[1:], syntax)


@pytest.mark.parametrize("most_known", [1, 50, 5000])
def test_a_converter_gives_each_cell_its_own_result_as_its_table_fills_and_starts_again(most_known):
    converter, draw = Converter(str, failed=None, most_known=most_known), random.Random(most_known)
    for _ in range(60):
        most, syntax = draw.choice([3, 100, 3000]), draw.choice(["text", "csv"])
        texts = [" " * draw.randrange(2) + "x" * draw.randrange(20) + str(draw.randrange(most)) for _ in range(most)]
        expected = texts if syntax == "text" else [text.strip() for text in texts]
        assert converter(cells_of(texts, syntax)).tolist() == expected


def test_a_cell_is_decoded_only_in_the_first_batch_that_has_it(monkeypatch):
    converter, texts = Converter(int, failed=-1), [str(number) for number in range(500)]
    converter(cells_of(texts, "text"))
    monkeypatch.delattr(Spans, "values_at")
    assert converter(cells_of(texts[::-1], "text")).tolist() == list(range(500))[::-1]


def test_names_of_every_length_with_an_odd_character_at_every_place():
    """Strings are read eight bytes at a time."""
    odd = [b"", b"z", b'\\"', b"\\\\", b'"', b"\x1f", b"\x7f", b"!", b"\xa2", b"\xdc", "é".encode()]
    names = [b"a" * before + each + b"a" * after for before in range(18) for each in odd for after in range(10)]
    assert len(assert_same([b'{"loser":"b","winner":"%s"}' % name for name in names]).batch) > 1000
