"""The files that Confluent's registry lets a schema import with no reference. protoc has `google/protobuf` itself."""


def _enum(name: str, values: str) -> str:
    return f"enum {name} {{ {' '.join(f'{value} = {number};' for number, value in enumerate(values.split()))} }}"


def _message(name: str, fields: str, rest: str = "") -> str:
    """`fields` are numbered from 1."""
    numbered = " ".join(f"{field} = {number};" for number, field in enumerate(fields.split(", "), 1))
    return f"message {name} {{ {numbered} {rest} }}"


_DAY, _CLOCK = "int32 year, int32 month, int32 day", "int32 hours, int32 minutes, int32 seconds, int32 nanos"
_GOOGLE_TYPES = {
    "calendar_period": _enum(
        "CalendarPeriod", "CALENDAR_PERIOD_UNSPECIFIED DAY WEEK FORTNIGHT MONTH QUARTER HALF YEAR"
    ),
    "color": 'import "google/protobuf/wrappers.proto"; '
    + _message("Color", "float red, float green, float blue, google.protobuf.FloatValue alpha"),
    "date": _message("Date", _DAY),
    "datetime": 'import "google/protobuf/duration.proto"; '
    + _message(
        "DateTime",
        f"{_DAY}, {_CLOCK}",
        "oneof time_offset { google.protobuf.Duration utc_offset = 8; TimeZone time_zone = 9; }",
    )
    + _message("TimeZone", "string id, string version"),
    "dayofweek": _enum("DayOfWeek", "DAY_OF_WEEK_UNSPECIFIED MONDAY TUESDAY WEDNESDAY THURSDAY FRIDAY SATURDAY SUNDAY"),
    "decimal": _message("Decimal", "string value"),
    "expr": _message("Expr", "string expression, string title, string description, string location"),
    "fraction": _message("Fraction", "int64 numerator, int64 denominator"),
    "interval": 'import "google/protobuf/timestamp.proto"; '
    + _message("Interval", "google.protobuf.Timestamp start_time, google.protobuf.Timestamp end_time"),
    "latlng": _message("LatLng", "double latitude, double longitude"),
    "localized_text": _message("LocalizedText", "string text, string language_code"),
    "money": _message("Money", "string currency_code, int64 units, int32 nanos"),
    "month": _enum(
        "Month",
        "MONTH_UNSPECIFIED JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER",
    ),
    "phone_number": f"message PhoneNumber {{ {_message('ShortCode', 'string region_code, string number')} "
    "oneof kind { string e164_number = 1; ShortCode short_code = 2; } string extension = 3; }",
    "postal_address": _message(
        "PostalAddress",
        "int32 revision, string region_code, string language_code, string postal_code, string sorting_code, "
        "string administrative_area, string locality, string sublocality, repeated string address_lines, "
        "repeated string recipients, string organization",
    ),
    "quaternion": _message("Quaternion", "double x, double y, double z, double w"),
    "timeofday": _message("TimeOfDay", _CLOCK),
}
_DECLARATIONS = {
    **{f"google/type/{name}.proto": f"package google.type; {text}" for name, text in _GOOGLE_TYPES.items()},
    "confluent/type/decimal.proto": "package confluent.type; "
    + _message("Decimal", "bytes value, uint32 precision, int32 scale"),
    "confluent/types/decimal.proto": 'import public "confluent/type/decimal.proto";',
    "confluent/type/variant.proto": "package confluent.type; " + _message("Variant", "bytes metadata, bytes value"),
    # These are imported only for options.
    "confluent/meta.proto": "",
    "buf/validate/validate.proto": "",
}
BUILT_IN = {name: f'syntax = "proto3"; {text}' for name, text in _DECLARATIONS.items()}
