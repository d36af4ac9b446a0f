"""`kafka.properties`: settings for the Kafka client, by Kafka's own names, and which of them are refused."""

import re
from dataclasses import dataclass

KEY = "kafka.properties"

_SECRET = re.compile(r"passw|passphrase|secret|token|jaas|\.pem$|\.key$|oauthbearer\.config|proxy")
# librdkafka's names for what Java and kafka-python call otherwise.
_ALIASES = {
    "message.max.bytes": "max.request.size",
    "request.required.acks": "acks",
    "message.send.max.retries": "retries",
    "max.in.flight": "max.in.flight.requests.per.connection",
    "compression.codec": "compression.type",
    "queue.buffering.max.ms": "linger.ms",
}
_OWN_SETTINGS = {
    r"bootstrap\.servers|metadata\.broker\.list": "kafka.bootstrap_servers",
    r"group\.id": "kafka.group_id",
    r"session\.timeout\.ms|max\.poll\.interval\.ms": "kafka.session_timeout",
    r"security\.protocol": "kafka.security_protocol",
    r"sasl\..*": "kafka.sasl",
    r"ssl\.(ca|cert|key|truststore|password|context|check|endpoint).*|enable\.ssl\..*": "kafka.tls",
}
_NEEDED = {
    "acks": ("all|-1", "a commit could be lost with its broker"),
    "enable.idempotence": ("true", "a retry could repeat or reorder records"),
    "retries": (r"[1-9]\d*", "an idempotent producer needs them"),
    "max.in.flight.requests.per.connection": ("[1-5]", "with more than 5, a retry could reorder records"),
    "isolation.level": ("read_committed", "aborted events and state would count"),
    "enable.auto.commit": ("false", "the group's offsets would pass events that are not yet counted"),
    "allow.auto.create.topics": ("false", "a deleted topic would come back with the wrong settings"),
    "check.crcs": ("true", "damaged records would count"),
    "max.request.size": (r"[1-9]\d{4,}", "it must be a number of bytes, 10000 or more"),
    "request.timeout.ms": (r"[1-9]\d{3,4}|[12]\d{5}|300000", "it must be a number from 1000 to 300000"),
}
_RESERVED = {
    r"auto\.offset\.reset": "lost events would be skipped in silence; see kafka.on_lost_events",
    r"transactional\.id": "each task has its own, which fences its last owner",
    r"(transaction|delivery|message)\.timeout\.ms": "the service fits it to how long its commits take",
    r"group\..*|partition\.assignment\.strategy": "the service's tasks follow the classic protocol's range assignor",
    r".*serializer|partitioner|enable\.partition\.eof|enable\.auto\.offset\.store|delivery\.report\..*|logger": (
        "the service depends on its own value"
    ),
}


def plain_name(name: str) -> str:
    """
    >>> plain_name("LINGER_MS"), plain_name("message.max.bytes")
    ('linger.ms', 'max.request.size')
    """
    name = name.strip().lower().replace("_", ".")
    # librdkafka takes a topic's properties with this prefix too. Its own names that begin so are about metadata.
    name = re.sub(r"^topic\.(?!metadata\.|blacklist$)", "", name)
    return _ALIASES.get(name, name)


def is_secret_property(name: str) -> bool:
    return bool(_SECRET.search(plain_name(name)))


def pairs_in(text: str) -> list[tuple[str, str]]:
    """A comma that no `name=` follows belongs to the value.

    >>> pairs_in("debug=broker,topic, linger.ms=5")
    [('debug', 'broker,topic'), ('linger.ms', '5')]
    """
    parts = [part.partition("=") for part in re.split(r",\s*(?=[\w.]+=)", text)]
    if not all(name.strip() and value for name, _, value in parts):
        raise ValueError("name=value, or several with commas between them")
    return [(name.strip(), value) for name, _, value in parts]


@dataclass(frozen=True, repr=False)
class Properties:
    pairs: tuple[tuple[str, str], ...] = ()

    def __repr__(self) -> str:
        """Without the values, of which any may be a secret."""
        return f"Properties({', '.join(name for name, _ in self.pairs)})"

    def get(self, name: str) -> str | None:
        return dict(self.pairs).get(name)

    def changed(self, name: str, value: str | None) -> "Properties":
        """None takes the property away. Raises ValueError, with a sentence, for one that is refused."""
        name = plain_name(name)
        pairs = {key: text for key, text in self.pairs if key != name}
        if value is not None:
            if reason := _objection(name, value.strip().lower()):
                raise ValueError(f"{KEY}.{name} is refused: {reason}")
            # The service sets these itself, and the clients differ in how they spell them.
            if name not in ("acks", "enable.idempotence", "isolation.level"):
                pairs[name] = value
        return Properties(tuple(sorted(pairs.items())))


def assigned(earlier: object, key: str, value: str | None) -> Properties:
    """`key` names one property, or is `KEY` itself, with a value that `pairs_in` reads."""
    properties = earlier if isinstance(earlier, Properties) else Properties()
    if key != KEY:
        return properties.changed(key.removeprefix(f"{KEY}."), value)
    try:
        pairs = pairs_in(value or "")
    except ValueError as expected:
        raise ValueError(f"{KEY} must be {expected}") from None
    for name, text in pairs:
        properties = properties.changed(name, text)
    return properties


def secret_in(key: str, value: str) -> str | None:
    """The first secret property that an assignment sets."""
    if not f"{key}.".startswith(f"{KEY}."):
        return None
    names = re.findall(r"([\w.]+)=", value) if key == KEY else [key.removeprefix(f"{KEY}.")]
    return next((f"{KEY}.{name}" for name in names if is_secret_property(name)), None)


def _objection(name: str, value: str) -> str | None:
    for pattern, own in _OWN_SETTINGS.items():
        if re.fullmatch(pattern, name):
            return f"use {own}, which every client of the service follows"
    if name in _NEEDED and not re.fullmatch(_NEEDED[name][0], value):
        return _NEEDED[name][1]
    return next((reason for pattern, reason in _RESERVED.items() if re.fullmatch(pattern, name)), None)
