"""A record of the rejected topic: the original, with headers that say why it is there and how to send it again."""

from dataclasses import dataclass, field, replace

from streamer.kafka.clients.interface import Headers, Partition, Records, record_bytes

_POSITION, _CAUSE, _DETAIL = "streamer.position", "streamer.cause", "streamer.detail"
_GROUP, _TOPIC_ID, _TIME = "streamer.group", "streamer.topic_id", "streamer.time"
_CUT_FROM, _PARTLY_COUNTED, _KEYLESS = "streamer.cut_from", "streamer.partly_counted", "streamer.keyless"
_OWN_HEADERS = {_POSITION, _CAUSE, _DETAIL, _GROUP, _TOPIC_ID, _TIME, _CUT_FROM, _PARTLY_COUNTED, _KEYLESS}
_LONGEST_DETAIL = 2048


@dataclass(frozen=True)
class Rejection:
    source: Partition
    offset: int
    cause: str
    detail: str
    key: bytes | None
    value: bytes
    headers: Headers = field(default_factory=list)
    """The original's."""
    time: int | None = None
    """The original's, which is negative if it had none. The first releases stored no time, group, id or headers."""
    group: str = ""
    topic_id: str = ""
    cut_from: int | None = None
    is_partly_counted: bool = False
    """Whether the record had several events, of which some were counted."""

    @property
    def position(self) -> str:
        return f"{self.source.topic}:{self.source.number}:{self.offset}"

    def as_record(self, room: int, *, needs_key: bool) -> tuple[bytes | None, bytes, Headers]:
        """Cut to `room` bytes. Otherwise a record could be neither used nor rejected, and would stop its task."""
        key, headers = self.key, self._all_headers()
        if key is None and needs_key:
            key = self.position.encode()
            headers.append((_KEYLESS, b"1"))
        if self.cut_from is not None or record_bytes(key, self.value, headers) <= room:
            return key, self.value, headers
        emptied = replace(self, key=self.key and b"", value=b"", headers=[], cut_from=len(self.value))
        key, _, headers = emptied.as_record(room, needs_key=needs_key)
        left = max(room - record_bytes(key, b"", headers), 0)
        if self.key:
            key = self.key[: left // 2]
            left -= len(key)
        return key, self.value[:left], headers

    def _all_headers(self) -> Headers:
        own = {
            _POSITION: self.position,
            _CAUSE: self.cause,
            _DETAIL: self.detail,
            _GROUP: self.group,
            _TOPIC_ID: self.topic_id,
            _TIME: str(self.time),
        }
        if self.cut_from is not None:
            own[_CUT_FROM] = str(self.cut_from)
        if self.is_partly_counted:
            own[_PARTLY_COUNTED] = "1"
        encoded = [(name, text.encode(errors="backslashreplace")[:_LONGEST_DETAIL]) for name, text in own.items()]
        return encoded + _without_own(self.headers)


def read_rejection(records: Records, index: int) -> Rejection | None:
    """None for a record that the service did not write."""
    headers, value = records.headers(index), records.values[index]
    own = {name: text.decode(errors="replace") for name, text in headers if name in _OWN_HEADERS}
    try:
        topic, number, offset = own[_POSITION].split(":")
        rejection = Rejection(
            source=Partition(topic, int(number)),
            offset=int(offset),
            cause=own[_CAUSE],
            detail=own[_DETAIL],
            key=None if _KEYLESS in own else records.key(index),
            value=value or b"",
            headers=_without_own(headers),
            time=int(own[_TIME]) if _TIME in own else None,
            group=own.get(_GROUP, ""),
            topic_id=own.get(_TOPIC_ID, ""),
            cut_from=int(own[_CUT_FROM]) if _CUT_FROM in own else None,
            is_partly_counted=_PARTLY_COUNTED in own,
        )
    except (KeyError, ValueError):
        return None
    return None if value is None else rejection


def _without_own(headers: Headers) -> Headers:
    """An original has ours if someone has copied it from the rejected topic."""
    return [(name, value) for name, value in headers if name not in _OWN_HEADERS]
