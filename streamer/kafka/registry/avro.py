"""Avro's binary encoding, read with the schema that wrote it."""

import json
from collections.abc import Callable, Mapping
from io import BytesIO
from typing import Any, cast

from fastavro import parse_schema, schemaless_reader

from streamer.errors import BadEventError
from streamer.kafka.registry.plain_values import as_json


def converter(schema: str, referenced: Mapping[str, str]) -> Callable[[bytes], bytes]:
    named: dict[str, Any] = {}
    try:
        for text in referenced.values():
            parse_schema(json.loads(text), named)
        # fastavro finds referenced types only from inside a record. One with a single field has the same bytes.
        field = {"name": "value", "type": json.loads(schema)}
        parsed = parse_schema({"type": "record", "name": "_Outermost", "fields": [field]}, named)
    except Exception as error:
        raise ValueError(repr(error)) from None

    def to_json(payload: bytes) -> bytes:
        source = BytesIO(payload)
        try:
            encoded = as_json(cast("dict[str, Any]", schemaless_reader(source, parsed, None))["value"])
        # Wrong bytes raise whatever they happen to lead to.
        except Exception as error:
            raise BadEventError("schema", f"the record does not fit its Avro schema: {error!r}") from None
        if left := len(payload) - source.tell():
            raise BadEventError("schema", f"the record has {left:,} bytes more than its Avro schema accounts for")
        return encoded

    return to_json
