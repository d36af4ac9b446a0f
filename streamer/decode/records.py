"""JSON records as a table, and the decoder for a stream of them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from streamer.config.settings import LimitSettings, Settings
from streamer.decode import json_tokens
from streamer.decode.cells import MOST_BYTES, Buffer
from streamer.decode.columns import Column, ListSpans, RecordTable, Rows, Spans, Table
from streamer.decode.decoder import Decoded, Decoder, FallbackTimes
from streamer.decode.json_values import load_record
from streamer.decode.packed import Packed
from streamer.decode.parser import EventParser
from streamer.maths.arrays import Bools


class JsonFields:
    """The fields to find in JSON records: a parser's, and `more`."""

    def __init__(self, parser: EventParser, more: Sequence[str] = ()) -> None:
        fields = list(dict.fromkeys([*parser.fields, *more]))
        self.numbers = {field: number for number, field in enumerate(fields)}
        rankings = [layout for layout in parser.layouts if layout.form == "ranking"]
        self.lists = {field for layout in rankings for field in layout.all_fields}
        self.paths = json_tokens.paths_of(fields, self.lists)
        self.limits: LimitSettings = parser.settings.limits


class JsonTable(Table):
    def __init__(self, records: Sequence[bytes], fields: JsonFields) -> None:
        self._records, self._fields = records, fields

    def __len__(self) -> int:
        return len(self._records)

    @property
    def size(self) -> int:
        return max(super().size, len(Packed.of(self._records).data))

    @cached_property
    def _tokenised(self) -> json_tokens.Tokenised | None:
        """None if the tokeniser cannot be used."""
        packed, paths, limits = Packed.of(self._records), self._fields.paths, self._fields.limits
        if paths is None or len(packed.data) > MOST_BYTES:
            return None
        return json_tokens.tokenise(Buffer.of(packed.data), packed.ends, paths, limits.record_size, limits.nesting)

    def present(self, field: str) -> Bools | None:
        return self._tokenised.present[self._fields.numbers[field]] if self._tokenised else None

    def column(self, field: str, rows: Rows) -> Column:
        assert self._tokenised
        buffer, tokenised = self._tokenised.buffer, self._tokenised
        starts, ends, firsts, lasts = tokenised.spans[self._fields.numbers[field]]
        lists: ListSpans[Column] | None = None
        if field in self._fields.lists:
            entry_starts, entry_ends, places = tokenised.entries
            lists = ListSpans(firsts, lasts, Spans(buffer, entry_starts, entry_ends, "json"), places)
        return Spans(buffer, starts, ends, "json", lists).take(rows)

    def record(self, row: int) -> Any:
        return load_record(self._records[row], self._fields.limits)


class JsonDecoder:
    """For records that each stand alone, as on Kafka. `times` and `boards` serve for those that have none."""

    def __init__(self, settings: Settings) -> None:
        self.decoder = Decoder(EventParser(settings))
        self._fields = JsonFields(self.decoder.parser)

    def table(self, records: Sequence[bytes]) -> JsonTable:
        return JsonTable(records, self._fields)

    def decode(
        self, records: Sequence[bytes], times: FallbackTimes = None, boards: Sequence[str] | None = None
    ) -> Decoded:
        return self.decoder.decode(self.table(records), times, boards)

    def decode_objects(
        self,
        records: Sequence[Mapping[str, Any] | Exception],
        times: FallbackTimes = None,
        boards: Sequence[str] | None = None,
    ) -> Decoded:
        """For records that are dictionaries already. A `BadEventError` in a record's place rejects that record."""
        return self.decoder.decode(RecordTable(records), times, boards)
