"""A task's records in the registry's wire format: a zero byte, the schema's id in four more, and the payload."""

import logging
import time
from concurrent.futures import Future
from dataclasses import replace

from streamer.errors import BadEventError, StreamerError
from streamer.kafka.clients.interface import Headers, Records
from streamer.kafka.clients.timeouts import in_background
from streamer.kafka.deserializer import DecodedRecords, Deserializer
from streamer.kafka.registry.client import SchemaRegistry, ToJson

log = logging.getLogger(__name__)

_MAGIC, _HEADER_BYTES = b"\0", 5
_RETRY_SECONDS = 1


class _WithValues(Records):
    def __init__(self, records: Records, values: list[bytes | None]) -> None:
        super().__init__(records.partition, values, records.next_offset)
        self._records = records

    def offset(self, index: int) -> int:
        return self._records.offset(index)

    def key(self, index: int) -> bytes | None:
        return self._records.key(index)

    def keys(self) -> list[bytes | None]:
        return self._records.keys()

    def times(self) -> list[int]:
        return self._records.times()

    def headers(self, index: int) -> Headers:
        return self._records.headers(index)

    def has_header(self, index: int, name: str) -> bool:
        return self._records.has_header(index, name)


def schema_ids(records: Records) -> set[int]:
    headers = {value[:_HEADER_BYTES] for value in records.values if value and value.startswith(_MAGIC)}
    return {int.from_bytes(header) for header in headers if len(header) == _HEADER_BYTES}


class Transcoder:
    """No JSON text starts with a zero byte, so plain records may share the topic."""

    def __init__(self, registry: SchemaRegistry, deserializer: Deserializer, longest_record: int) -> None:
        self._registry, self._deserializer, self._longest_record = registry, deserializer, longest_record
        self._fetch: Future[dict[int, ToJson]] | None = None
        self._retry_at = 0.0
        self.trouble = ""
        """Why the registry has given no answer."""

    def deserialize(self, records: Records) -> DecodedRecords | None:
        """None while their schemas are being fetched; then ask again for the same records."""
        converters = self._converters(records)
        return None if converters is None else self.transcode(records, converters)

    def transcode(self, records: Records, converters: dict[int, ToJson]) -> DecodedRecords:
        values, faults = list(records.values), {}
        for index, value in enumerate(values):
            if value and value.startswith(_MAGIC):
                try:
                    values[index] = self._to_json(value, converters)
                except BadEventError as error:
                    values[index], faults[index] = None, BadEventError(error.cause, str(error))
        found = self._deserializer.deserialize(_WithValues(records, values))
        decoded = replace(found.decoded, faults=sorted([*found.decoded.faults, *faults.items()], key=lambda at: at[0]))
        # The rejected topic gets each record as it came.
        return DecodedRecords(records, decoded, [index for index in found.tombstones if index not in faults])

    def _to_json(self, value: bytes, converters: dict[int, ToJson]) -> bytes:
        if len(value) > self._longest_record:
            raise BadEventError("limit", f"the record is larger than limits.record_size ({self._longest_record:,})")
        if len(value) < _HEADER_BYTES:
            raise BadEventError("schema", "the record ends within its schema's id")
        return converters[int.from_bytes(value[1:_HEADER_BYTES])](value[_HEADER_BYTES:])

    def _converters(self, records: Records) -> dict[int, ToJson] | None:
        if self._fetch:
            return self._fetched(self._fetch) if self._fetch.done() else None
        if time.monotonic() < self._retry_at:
            return None
        ids = schema_ids(records)
        if len(known := self._registry.known(ids)) == len(ids):
            self.trouble = ""
            return known
        self._fetch = in_background(lambda: self._registry.fetch(ids))
        return None

    def _fetched(self, fetch: Future[dict[int, ToJson]]) -> dict[int, ToJson] | None:
        self._fetch = None
        try:
            converters = fetch.result()
        except (StreamerError, OSError) as error:
            if str(error) != self.trouble:
                log.warning("%s; waiting for it, and rejecting nothing", error)
            self.trouble, self._retry_at = str(error), time.monotonic() + _RETRY_SECONDS
            return None
        self.trouble = ""
        return converters
