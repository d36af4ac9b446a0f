"""Refusing a table that is nearly all contests too long to rank, before the time goes into decoding its rows."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from streamer.decode.columns import Converter, SelectedRows, Table
from streamer.decode.decoder import Decoder
from streamer.decode.parser import EventParser
from streamer.decode.voter_ids import NO_VOTER
from streamer.errors import StreamerError
from streamer.files.chunk import Part
from streamer.files.stream.lookahead import again
from streamer.text import percent, quoted

_FEWEST_ROWS, _REFUSED_SHARE = 100_000, 0.9
_MOST_HELD_BYTES = 24_000_000

_Parts = Iterator[tuple[Part, Decoder]]
# The text of a row's contest fields, and then of its board.
_Key = tuple[str, ...]


def refusing_long_contests(source: str, parts: _Parts) -> _Parts:
    """The same parts. The first are held back while the rows of each contest are counted."""
    held: list[tuple[Part, Decoder]] = []
    lengths: Counter[_Key] = Counter()
    counted_parts = 0
    try:
        for part, decoder in parts:
            held.append((part, decoder))
            rows = sum(len(each.table) for each, _ in held)
            if rows > _FEWEST_ROWS:
                for each, _ in held[counted_parts:]:
                    lengths.update(_lengths_in(each.table, decoder.parser))
                counted_parts = len(held)
                # A sound table soon shows that many of its rows are not in long contests.
                if lengths.total() - len(lengths) < _REFUSED_SHARE * rows:
                    return again(held, parts)
            if sum(each.table.size for each, _ in held) > _MOST_HELD_BYTES:
                break
    except StreamerError as damage:
        return again(held, parts, damage)
    if lengths:
        _check(source, lengths, rows, decoder.parser.settings.limits.ranking_length)
    return again(held, parts)


def _lengths_in(table: Table, parser: EventParser) -> Counter[_Key]:
    """Of the rows that name an item and a contest, and are not skipped."""
    fields, rows = parser.contest, SelectedRows(table)
    assert fields
    is_counted = np.all([rows.present(field) for field in (fields.item, *fields.keys)], axis=0)
    if parser.settings.input.not_items:
        is_item = Converter(lambda name: parser.forms.item(name, "") is not None, failed=False)
        is_counted &= rows.read(fields.item, is_item, is_counted)
    if parser.voter_ids:
        voters = rows.read(parser.optional["voter"], parser.voter_ids.hashes_in, np.full(len(rows), NO_VOTER))
        is_counted &= ~np.isin(voters, list(parser.voter_ids.excluded))
    numbers, contests = rows.combinations([*fields.keys, parser.optional.get("board")])
    lengths: Counter[_Key] = Counter()
    for number, length in Counter(numbers[is_counted].tolist()).items():
        lengths[tuple(map(str, contests[number]))] += length
    return lengths


def _check(source: str, lengths: Counter[_Key], rows: int, longest: int) -> None:
    share = sum(length for length in lengths.values() if length > longest) / rows
    if share >= _REFUSED_SHARE:
        ((key, length),) = lengths.most_common(1)
        raise StreamerError(
            f"{source}: {percent(share)} of the first {rows:,} rows are in contests with more rows than "
            f"limits.ranking_length ({longest:,}), such as {quoted(key[0])} with {length:,}; "
            "check input.fields.contest, or raise that limit"
        )
