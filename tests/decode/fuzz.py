"""Seeded, mutated records through the tokeniser and through the one-record parser, which must agree.

`test_bounds.py` runs this with numba's bounds checking on. To search further, give it other seeds:

    NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(mktemp -d) python -m tests.decode.fuzz 100 200

numba's cache does not record whether bounds were checked, so a shared one would hand back unchecked code.
"""

import json
import random
import sys
from collections import Counter

import numpy as np

from streamer import code_cache
from streamer.decode import json_tokens
from streamer.decode.cells import Buffer, distinct_cells, plain_numbers, plain_times
from streamer.decode.packed import Packed
from streamer.decode.records import JsonDecoder, JsonFields
from streamer.maths.compiled import compiled, inlined
from tests.decode.test_columns import SETUPS, plainly, random_record
from tests.support.helpers import settings_of

VALID = [
    b'{"winner":"a","loser":"b"}',
    b'{"winner":12,"loser":"a longer name","weight":2.5,"ts":1700000000.25,"board":"x","id":"e1"}\n',
    b'{ "a" : "x" , "b" : "y" , "score_a" : -1.5 , "score_b" : 0 , "ts" : "2024-02-29T23:59:59.123456Z" }',
    b'{"ranking":["a",["b",7],"c"],"unranked":["d",0],"weight":null,"ts":"2023-12-31T00:00:00"}',
    rb'{"model_a":"\u00e9\"","model_b":"\\","winner":"tie","tstamp":17e8,"chat":[{"say":"]}\""},[true]]}',
    '{"left":"größe","right":"😀","winner":"left","x":false,"y":{}}'.encode(),
]
PUNCTUATION = [bytes([byte]) for byte in b'{}[]",:\\ \t\n\r\0\x0b\x1f\x7f\x80\xff-+.0159eETZ;=']
ESCAPES = [rb"\"", rb"\\", rb"\\\"", rb"\/", rb"\u", rb"\u00", rb"\u0061", rb"\u0000", rb"\ud800", rb"\ud83d\ude00"]
ESCAPES += [rb"\x", b"\xc3", b"\xc3\xa9", b"\xed\xa0\x80", b"\xf0\x9f\x98", b"\xef\xbb\xbf"]
WORDS = [b"null", b"nul", b"true", b"false", b"NaN", b"-Infinity", b'""', b"[]", b"{}", b'"x":1,']


def number(draw):
    def digits():
        return "".join(draw.choices("0123456789", k=draw.choice([0, 1, 1, 2, 3, 10, 11, 13, 15, 16, 17, 20])))

    edge = draw.choice(
        [0, 10**11, 25 * 10**13, 253402300800000, 253402300799999000, 2**53, 2**63, 2**64]
    ) + draw.randrange(-1, 2)
    whole = draw.choice(["", "", "", "-", "+"]) + draw.choice([digits(), str(edge)])
    return (whole + draw.choice(["", "." + digits()]) + draw.choice(["", "", "", "e2", "E-400", "e400", "e"])).encode()


def time(draw):
    year, day = (
        draw.choice([0, 1799, 1800, 1900, 1969, 1970, 2000, 2023, 2024, 2099, 2100, 9999]),
        draw.choice([0, 1, 28, 29, 30, 31, 32]),
    )
    text = f"{year:04}-{draw.randrange(14):02}-{day:02}{draw.choice('TTTT t')}"
    text += f"{draw.randrange(25):02}:{draw.randrange(61):02}:{draw.randrange(61):02}"
    text += f".{draw.randrange(10**10):010}"[: draw.randrange(12)] + draw.choice(
        ["", "Z", "Z", "z", "+01:00", "-23:59", "+24:00", "-0530"]
    )
    return json.dumps(text[: draw.choice([99, 99, draw.randrange(30)])]).encode()


def nest(draw):
    opening, closing = draw.choice([(b"[", b"]"), (b'{"k":', b"}"), (b"[", b"}")])
    depth = draw.choice([1, 2, 3, 4, 62, 63, 64, 65, 600])
    return opening * depth + b'"n"' + closing * (depth + draw.choice([0, 0, 0, -1, 1]))


def unmutated(draw):
    return draw.choice(VALID) if draw.random() < 0.6 else random_record(draw)


def mutate(draw, record):
    at = draw.randrange(len(record) + 1)
    before, after = record[:at], record[at:]
    match draw.choice(["flip", "replace", "cut", "delete", "insert", "splice", "repeat", "value", "value", "value"]):
        case "flip":
            return before + bytes(byte ^ 1 << draw.randrange(8) for byte in after[:1]) + after[1:]
        case "replace":
            return before + draw.choice(PUNCTUATION) + after[1:]
        case "cut":
            return draw.choice([before, before, after])
        case "delete":
            return before + after[draw.randrange(1, 9) :]
        case "insert":
            return before + draw.choice(draw.choice([PUNCTUATION, ESCAPES, WORDS])) + after
        case "splice":
            other = unmutated(draw)
            return before + other[draw.randrange(len(other) + 1) :]
        case "repeat":
            return before + after[: draw.randrange(1, 20)] * draw.randrange(1, 5) + after
    key, make = draw.choice([(b"ts", time), (b"ts", number), (b"weight", number), (b"x", nest), (b"x", number)])
    key = key if draw.random() < 0.8 else draw.choice([b"winner", b"board", b"unranked", b"ranking", b"score_a", b"id"])
    return record.rstrip().removesuffix(b"}") + b',"%s":%s}' % (key, make(draw))


def mutated(draw):
    record = unmutated(draw)
    for _ in range(draw.choice([0, 1, 1, 1, 2, 3])):
        record = mutate(draw, record)
    return record


def both_ways(json, records):
    table = json.table(records)
    return json.decoder.by_columns(table), json.decoder.one_by_one(table, range(len(records)))


def compare(decoder, records, tally):
    found, expected = both_ways(decoder, records)
    if plainly(found) != plainly(expected):
        for record in records:
            assert len(set(map(repr, map(plainly, both_ways(decoder, [record]))))) == 1, record
        raise AssertionError(f"they differ only on these records together: {records}")
    tally.update(accepted=len(expected.batch), rejected=len(expected.faults))


def tokenise(decoder, records, beyond=0):
    packed = Packed.of(records)
    paths = JsonFields(decoder.decoder.parser).paths
    return json_tokens.tokenise(Buffer.of(packed.data), packed.ends + beyond, paths, 1 << 20, 64)


def last_cells(draw):
    """Cells of a table have no quote or bracket after them, so the last ends with the buffer."""
    for cell in (each[:end] for each in (time(draw).strip(b'"'), number(draw)) for end in range(len(each) + 1)):
        buffer, edges = Buffer.of(cell), np.array([0, len(cell)], dtype=np.int32)
        plain_times(buffer.data, edges[:1], edges[1:], False)
        plain_numbers(buffer.data, edges[:1], edges[1:], False)
        assert distinct_cells(buffer.words, edges[[0, 0]], edges[[1, 1]])[1].tolist() == [0, 0]


def fuzz(seeds):
    tally = Counter()
    usual, *others = (JsonDecoder(settings_of(*flags)) for flags in SETUPS[:7])
    # Only an overrun of the last record leaves the buffer, so each way of being cut short has a turn there.
    for record in VALID:
        for end in range(len(record) + 1):
            for last in (b"", b"\\", b'"'):
                compare(usual, [record[:end] + last], tally)
            compare(usual, [record, record[:end]], tally)
    # As many entries as bytes can hold, to fill the output array.
    for dense in (b"1,", b'"",', b"01,", b"[1],"):
        compare(usual, [b'{"ranking":[' + dense * 20_000 + b"1]}"], tally)
    compare(usual, [b"{" + b'"":x,' * 20_000, b"", b"", b"{"], tally)
    for seed in seeds:
        draw = random.Random(seed)
        records = [mutated(draw) for _ in range(2000)]
        for decoder in (usual, others[seed % len(others)]):
            compare(decoder, records, tally)
        # Each after the record that it was made from, which is then its model.
        originals = [unmutated(draw) for _ in range(1000)]
        compare(usual, [each for first in originals for each in (first, mutate(draw, first), first)], tally)
        tally.update(tokenised=int(tokenise(usual, records).present.any(axis=0).sum()))
        for record in records[:100]:
            compare(usual, [record], tally)
        for _ in range(10):
            last_cells(draw)
    return tally


@inlined
def _inlined_read(array, at):
    return array[np.uint64(at)]


@compiled
def _read_in_an_inlined_step(array, at):
    return _inlined_read(array, at)


@compiled
def _read(array, at):
    return array[at]


def planted_overruns():
    """Which deliberate overruns are reported. Each stays within the array that its view was taken from."""
    array = np.zeros(9, dtype=np.uint8)[:8]
    overruns = {
        "compiled": lambda: _read(array, 8),
        "inlined": lambda: _read_in_an_inlined_step(array, 8),
        "tokenise": lambda: tokenise(JsonDecoder(settings_of()), [b'{"winner":1'], beyond=1),
    }
    reported = []
    for name, overrun in overruns.items():
        try:
            overrun()
        except IndexError:
            reported.append(name)
    return reported


if __name__ == "__main__":
    code_cache.always_compile()
    print(json.dumps({"reported": planted_overruns(), **fuzz(range(*map(int, sys.argv[1:])))}))
