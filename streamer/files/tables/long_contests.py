"""Refusing a table that is nearly all contests too long to rank, before the time goes into decoding its rows."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from streamer.decode.columns import ALL, Memo, Table, where_present
from streamer.decode.decoder import Decoder
from streamer.decode.layouts import contest_fields
from streamer.decode.parser import EventParser
from streamer.engine.events import first_appearances
from streamer.errors import StreamerError
from streamer.files.chunk import Part
from streamer.files.stream.lookahead import again
from streamer.maths.arrays import Bools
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
                    lengths.update(_lengths_in(each.table, decoder))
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


def _lengths_in(table: Table, decoder: Decoder) -> Counter[_Key]:
    """Of the rows that name an item and a contest, and are not skipped."""
    fields = contest_fields(decoder.parser.settings.input.fields)
    assert fields
    is_named = np.ones(len(table), dtype=bool)
    for field in (fields.item, *fields.keys):
        present = table.present(field)
        if present is None or not present.any():
            return Counter()
        is_named &= present
    is_named &= ~_skipped_rows(table, decoder.parser, fields.item)

    columns = []
    groups = np.zeros(len(table), dtype=np.int64)
    for field in filter(None, [*fields.keys, decoder.parser.optional.get("board")]):
        found = where_present(table, field, ALL)
        if found:
            rows, column = found
            codes, values = column.distinct()
            numbers = np.full(len(table), len(values))
            numbers[rows] = codes
            columns.append((numbers, [*map(str, values), ""]))
            firsts, groups = first_appearances(groups * (len(values) + 1) + numbers, 2**62)

    keys = zip(*([texts[number] for number in numbers[firsts].tolist()] for numbers, texts in columns), strict=True)
    lengths: Counter[_Key] = Counter()
    for key, length in zip(keys, np.bincount(groups[is_named], minlength=len(firsts)).tolist(), strict=True):
        lengths[key] += length
    return lengths


def _skipped_rows(table: Table, parser: EventParser, item_field: str) -> Bools:
    """Those of a name in `input.not_items`, or of a voter in `voters.exclude`."""
    is_skipped = np.zeros(len(table), dtype=bool)
    items = where_present(table, item_field, ALL)
    if items and parser.settings.input.not_items:
        rows, column = items
        is_skipped[rows] = column.mapped(Memo(lambda name: parser.forms.item(name, item_field) is None, failed=True))
    if parser.voter_ids and parser.voter_ids.excluded:
        voters = where_present(table, parser.optional["voter"], ALL)
        if voters:
            rows, column = voters
            is_skipped[rows] |= np.isin(parser.voter_ids.hashes_in(column), list(parser.voter_ids.excluded))
    return is_skipped


def _check(source: str, lengths: Counter[_Key], rows: int, longest: int) -> None:
    share = sum(length for length in lengths.values() if length > longest) / rows
    if share >= _REFUSED_SHARE:
        ((key, length),) = lengths.most_common(1)
        raise StreamerError(
            f"{source}: {percent(share)} of the first {rows:,} rows are in contests with more rows than "
            f"limits.ranking_length ({longest:,}), such as {quoted(key[0])} with {length:,}; "
            "check input.fields.contest, or raise that limit"
        )
