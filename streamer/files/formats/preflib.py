"""PrefLib's ordinal files (.soc, .soi, .toc and .toi), in the current format and the one before 2022."""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from streamer.decode.decoder import Decoded, Decoder
from streamer.decode.layouts import Record
from streamer.errors import BadEventError, StreamerError
from streamer.files.chunk import Chunk, FileRecord, Part, native_decoder
from streamer.files.input_file import InputFile
from streamer.files.opening.sources import suffix_of
from streamer.files.opening.text_blocks import numbered_lines
from streamer.text import quoted

logger = logging.getLogger(__name__)

_MOST_BALLOTS_A_LINE = 100_000_000
_MOST_NAMES = 1_000_000
# A shorter list of names is quick to read, so the file is not refused, and its orders are rejected one by one.
_NAMES_WORTH_REFUSING = 100_000
_NUMBER = r"\s*+[0-9]{1,18}+\s*+"
_PLACE = rf"(?:{_NUMBER}|\s*+\{{(?:{_NUMBER}(?:,{_NUMBER})*+)?\}}\s*+)"
_ORDER = re.compile(rf"({_NUMBER})[:,]({_PLACE}(?:,{_PLACE})*+)")
_METADATA = re.compile(r"#\s*+(DATA\sTYPE|NUMBER\sVOTERS|ALTERNATIVE\sNAME\s([0-9]{1,18}))\s*:(.*)", re.IGNORECASE)

_NumberedLines = Iterator[tuple[int, str]]

# Orders are mixed in pools, so that memory stays bounded.
_PLACINGS_PER_POOL = 1_000_000
_BALLOTS_PER_CHUNK = 16_384
_GOLDEN_SECTION = (math.sqrt(5) - 1) / 2


@dataclass
class _Preamble:
    names: dict[int, str] = field(default_factory=dict)
    voters: int | None = None
    data_type: str | None = None


def read_preflib(log: InputFile) -> Iterator[Chunk]:
    lines = _lines(log)
    number, first = next(lines, (1, "#"))
    if re.fullmatch(_NUMBER, first):
        preamble, rest = _legacy_preamble(log.name, int(first), lines), lines
    else:
        preamble, rest = _current_preamble(log, chain([(number, first)], lines))
    return spread_ballots(log.name, _orders(log, rest, preamble), native_decoder(log.settings))


def _lines(log: InputFile) -> _NumberedLines:
    """Those that are not blank, each with its number."""
    for numbers, lines in numbered_lines(log.text_blocks()):
        for number, line in zip(numbers, lines, strict=True):
            text = line.decode(errors="surrogateescape")
            if text.strip():
                yield number, text
            else:
                log.expansion.passed_over(1)


def _current_preamble(log: InputFile, lines: _NumberedLines) -> tuple[_Preamble, _NumberedLines]:
    source, longest = log.name, log.settings.limits.ranking_length
    preamble = _Preamble()
    for number, line in lines:
        if not line.lstrip().startswith("#"):
            return preamble, chain([(number, line)], lines)
        match = _METADATA.match(line.strip())
        if match and match[2]:
            _add_name(source, number, preamble, int(match[2]), match[3].strip())
            if len(preamble.names) == max(longest + 1, _NAMES_WORTH_REFUSING) and _is_complete(log, preamble):
                raise StreamerError(
                    f"{source}:{number}: each order ranks all the alternatives, and they are more than "
                    f"limits.ranking_length ({longest:,}); if the file is sound, raise that limit"
                )
            continue
        log.expansion.passed_over(1)
        if match:
            key, value = " ".join(match[1].upper().split()), match[3].strip()
            if key == "NUMBER VOTERS" and re.fullmatch(_NUMBER, value):
                preamble.voters = int(value)
            elif key == "DATA TYPE":
                preamble.data_type = value.lower()
                if preamble.data_type not in ("soc", "soi", "toc", "toi"):
                    raise StreamerError(f"{source}:{number}: PrefLib's {quoted(value)} is not soc, soi, toc or toi")
    return preamble, lines


def _is_complete(log: InputFile, preamble: _Preamble) -> bool:
    return (preamble.data_type or suffix_of(log.name)[1:]) in ("soc", "toc")


def _legacy_preamble(source: str, count: int, lines: _NumberedLines) -> _Preamble:
    preamble = _Preamble()
    for number, line in lines:
        if len(preamble.names) == count:
            totals = re.fullmatch(rf"{_NUMBER},({_NUMBER}),{_NUMBER}", line)
            if not totals:
                raise StreamerError(f"{source}:{number}: expected the three totals that follow the {count} names")
            preamble.voters = int(totals[1])
            return preamble
        named = re.match(rf"({_NUMBER}),(.*)", line)
        if not named:
            raise StreamerError(f"{source}:{number}: expected a number, a comma and a name, not {quoted(line.strip())}")
        _add_name(source, number, preamble, int(named[1]), named[2].strip())
    raise StreamerError(f"{source}: the file ends before its list of {count} names and its totals do")


def _add_name(source: str, line: int, preamble: _Preamble, number: int, name: str) -> None:
    if number in preamble.names:
        raise StreamerError(f"{source}:{line}: alternative {number} is named twice")
    if len(preamble.names) >= _MOST_NAMES:
        raise StreamerError(f"{source}:{line}: more than {_MOST_NAMES:,} alternatives")
    preamble.names[number] = name or str(number)


def _orders(log: InputFile, lines: _NumberedLines, preamble: _Preamble) -> Iterator[tuple[FileRecord, int]]:
    """Each line, with the number of voters who cast it."""
    # Namesakes must not become one item.
    uses = Counter(preamble.names.values())
    names = {number: name if uses[name] == 1 else f"{name} ({number})" for number, name in preamble.names.items()}
    if log.settings.input.unranked_last and not names:
        raise StreamerError(f"{log.name}: input.unranked_last needs the list of alternatives, and this file has none")
    voters, match, last = 0, None, 0
    longest = log.settings.limits.ranking_length
    for number, line in lines:
        raw = line.encode(errors="surrogateescape")
        if line.lstrip().startswith("#"):
            if _METADATA.match(line.strip()):
                raise StreamerError(f"{log.name}:{number}: a header line among the orders; were two files joined?")
            log.expansion.passed_over(1)
            continue
        match, last = _ORDER.fullmatch(line), number
        count = int(match[1]) if match else 0
        voters += count
        record: Record | BadEventError
        if len(raw) > log.settings.limits.record_size:
            record = BadEventError("limit", "the line is larger than limits.record_size")
        elif not match:
            record = BadEventError("form", "expected a count and an order, as in 12: 3,{1,4},2")
        elif count > _MOST_BALLOTS_A_LINE:
            record = BadEventError("limit", f"one line can stand for at most {_MOST_BALLOTS_A_LINE:,} ballots")
        elif log.settings.input.unranked_last and len(names) > longest:
            record = BadEventError(
                "limit", f"the ranking names {len(names):,} items; limits.ranking_length is {longest:,}"
            )
        else:
            record = _record(match[2], names, unranked_last=log.settings.input.unranked_last)
        yield FileRecord(number, raw, record), count
    if preamble.voters not in (None, voters):
        counts = f"{preamble.voters:,}", f"{voters:,}"
        logger.warning("%s: the header counts %s voters and the lines hold %s; is it cut short?", log.name, *counts)
    # A cut within the last line leaves the count of voters right.
    listed = len(re.findall("[0-9]+", match[2])) if match else len(names)
    if _is_complete(log, preamble) and listed < len(names):
        text = "%s:%d: the order has %d of the %d alternatives, and should have all; is the file cut short?"
        logger.warning(text, log.name, last, listed, len(names))


def _record(order: str, names: dict[int, str], *, unranked_last: bool) -> Record | BadEventError:
    places = [list(map(int, re.findall("[0-9]+", each))) for each in re.findall(r"\{[^}]*\}|[0-9]+", order)]
    listed = set(chain.from_iterable(places))
    unknown = listed - names.keys()
    if names and unknown:
        return BadEventError("name", f"the header names no alternative {min(unknown)}")
    return {
        "ranking": [[names.get(number, number) for number in tied] for tied in places if tied],
        "unranked": [name for number, name in names.items() if number not in listed] if unranked_last else None,
    }


def spread_ballots(source: str, orders: Iterable[tuple[FileRecord, int]], decoder: Decoder) -> Iterator[Chunk]:
    """Single ballots, with each order's spread evenly over the stream.

    Such a file is sorted by frequency. Read from top to bottom it would look like a drifting electorate, and a
    window would hold only the rarest orders.
    """
    rows: list[FileRecord] = []
    counts: list[int] = []
    size = 0
    for row, count in orders:
        rows.append(row)
        counts.append(count)
        size += 5 + row.raw.count(b",") + (len(row.record["unranked"] or ()) if isinstance(row.record, dict) else 0)
        if size >= _PLACINGS_PER_POOL:
            yield from _spread(Part.of(rows).decoded(source, decoder), counts)
            rows, counts, size = [], [], 0
    if rows:
        yield from _spread(Part.of(rows).decoded(source, decoder), counts)


def _spread(pool: Chunk, counts: list[int]) -> Iterator[Chunk]:
    orders, indices = pool.decoded.batch, pool.decoded.indices
    if pool.decoded.faults:
        yield replace(pool, decoded=Decoded(orders.take(indices[:0]), indices[:0], pool.decoded.faults))
    ends = np.cumsum(np.array(counts, dtype=np.int64)[indices])
    total = int(ends[-1]) if len(ends) else 0
    if not total:
        return
    # Steps of the golden section visit every ballot once, and any run of such steps samples the whole evenly.
    stride = round(total * _GOLDEN_SECTION)
    while math.gcd(stride, total) > 1:
        stride += 1
    longest = int(np.diff(orders.events.starts).max())
    step = max(1, min(_BALLOTS_PER_CHUNK, _PLACINGS_PER_POOL // longest))
    for start in range(0, total, step):
        ballots = (start * stride % total + np.arange(min(step, total - start)) * stride) % total
        rows = np.searchsorted(ends, ballots, side="right")
        yield replace(pool, decoded=Decoded(orders.take(rows), indices[rows], []))
