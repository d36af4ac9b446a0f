"""Times and decimals that a schema marks as such, and that would be misread as the numbers or bytes that hold them."""

import base64
from contextlib import suppress
from datetime import timedelta
from typing import Any

from streamer.decode.json_values import decode_json
from streamer.engine.times import EPOCH

_MICROSECONDS = {"days": 86_400_000_000, "milliseconds": 1000, "microseconds": 1}
# No float has more digits than these bytes hold, nor so large an exponent.
_LONGEST_DECIMAL, _LARGEST_SCALE = 200, 400


def time_text(count: int, unit: str) -> str:
    """A time that no date can hold gives text that is no time, so that only a record which uses it is rejected.

    >>> time_text(19737, "days"), time_text(-1, "milliseconds")
    ('2024-01-15', '1969-12-31T23:59:59.999000Z')
    >>> time_text(2**63 - 1, "microseconds")
    '9223372036854775807 microseconds since 1970'
    """
    microseconds = count // 1000 if unit == "nanoseconds" else count * _MICROSECONDS[unit]
    try:
        moment = EPOCH + timedelta(microseconds=microseconds)
    except OverflowError:
        return f"{count} {unit} since 1970"
    return moment.date().isoformat() if unit == "days" else moment.isoformat().replace("+00:00", "Z")


def decimal_number(unscaled: bytes, scale: int) -> int | float | str:
    """From its digits in two's complement. One with no fraction is an integer, since it may name an item.

    >>> decimal_number(bytes([0, 150]), 2), decimal_number(bytes([255]), 0), decimal_number(bytes([7]), -2)
    (1.5, -1, 700)
    """
    if len(unscaled) > _LONGEST_DECIMAL or abs(scale) > _LARGEST_SCALE:
        return "a decimal with too many digits"
    digits = int.from_bytes(unscaled, signed=True)
    return digits * int(10**-scale) if scale <= 0 else float(f"{digits}e-{scale}")


TIME_UNITS = {
    "io.debezium.time.Date": "days",
    "io.debezium.time.Timestamp": "milliseconds",
    "io.debezium.time.MicroTimestamp": "microseconds",
    "io.debezium.time.NanoTimestamp": "nanoseconds",
    "org.apache.kafka.connect.data.Date": "days",
    "org.apache.kafka.connect.data.Timestamp": "milliseconds",
}
"""By the name of a Kafka Connect schema."""
JSON_TEXT = "io.debezium.data.Json"


def json_value(text: str) -> object:
    """That of a column of type JSON."""
    with suppress(ValueError):
        return decode_json(text)
    return text


def connect_value(value: Any, schema: dict[str, Any]) -> object:
    """A column as Kafka Connect's JSON converter writes it. `schema` is empty if the record has none."""
    name = str(schema.get("name"))
    # A value that does not fit its type stays as it is, and is rejected only if it is used.
    with suppress(KeyError, TypeError, ValueError):
        if name in TIME_UNITS and type(value) is int:
            return time_text(value, TIME_UNITS[name])
        if name == JSON_TEXT and isinstance(value, str):
            return json_value(value)
        if name == "org.apache.kafka.connect.data.Decimal" and isinstance(value, str):
            return _decimal_in_base64(value, schema["parameters"]["scale"])
        if isinstance(value, dict) and value.keys() == {"scale", "value"}:
            # Debezium's VariableScaleDecimal, which needs no schema.
            return _decimal_in_base64(value["value"], value["scale"])
    return value


def _decimal_in_base64(text: str, scale: int | str) -> object:
    return decimal_number(base64.b64decode(text, validate=True), int(scale))
