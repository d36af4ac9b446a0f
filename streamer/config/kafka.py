"""The section `kafka` of the settings."""

import re
from dataclasses import dataclass, fields
from pathlib import Path

from streamer.config import values
from streamer.config.properties import Properties, pairs_in
from streamer.config.values import Duration, setting
from streamer.errors import ConfigError


@dataclass(frozen=True)
class Topics:
    events: str = setting("bumerank.events", values.topics)
    updates: str = setting("bumerank.updates", values.topic)
    alerts: str = setting("bumerank.alerts", values.topic)
    rejected: str = setting("bumerank.rejected", values.topic)
    state: str = setting("bumerank.state", values.topic)

    def __post_init__(self) -> None:
        names = {each.name: set(getattr(self, each.name).split(",")) for each in fields(self)}
        for own in ("events", "state", "rejected"):
            for other, name in names.items():
                if other != own and name & names[own]:
                    raise ConfigError(f"kafka.topics.{own} and kafka.topics.{other} must be different topics")

    @property
    def all_events(self) -> list[str]:
        return self.events.split(",")

    @property
    def first_events(self) -> str:
        """The state and the transactions are named after it, so that other topics can come and go."""
        return self.all_events[0]


@dataclass(frozen=True)
class NewTopicSettings:
    partitions: int | None = setting(None, values.integer(1, 100_000))
    replication_factor: int | None = setting(None, values.integer(1, 1000))
    min_insync_replicas: int | None = setting(None, values.integer(1, 1000))


@dataclass(frozen=True)
class TlsSettings:
    ca_file: Path | None = setting(None, values.path)
    cert_file: Path | None = setting(None, values.path)
    key_file: Path | None = setting(None, values.path)
    key_password: str | None = setting(None, values.text, secret=True)
    key_password_file: Path | None = setting(None, values.path)
    check_hostname: bool = setting(True, values.flag)


def _function(value: str) -> str:
    if not re.fullmatch(r"\w+(\.\w+)*:\w+", value):
        raise ValueError("module:function")
    return value


@dataclass(frozen=True)
class OAuthSettings:
    token_url: str | None = setting(None, values.url)
    client_id: str | None = setting(None, values.text)
    client_secret: str | None = setting(None, values.text, secret=True)
    client_secret_file: Path | None = setting(None, values.path)
    scope: str | None = setting(None, values.text)
    audience: str | None = setting(None, values.text)
    parameters: tuple[tuple[str, str], ...] = setting((), lambda text: tuple(pairs_in(text)))
    ca_file: Path | None = setting(None, values.path)
    provider: str | None = setting(None, _function)
    extensions: tuple[tuple[str, str], ...] = setting((), lambda text: tuple(pairs_in(text)))

    def __post_init__(self) -> None:
        if "@" in (self.token_url or ""):
            raise ConfigError("kafka.sasl.oauth.token_url must hold no login; use client_id and client_secret_file")
        if self.provider and self.token_url:
            raise ConfigError("kafka.sasl.oauth.provider and kafka.sasl.oauth.token_url are both set; keep one")

    @property
    def is_complete(self) -> bool:
        has_secret = self.client_secret or self.client_secret_file
        return bool(self.provider or (self.token_url and self.client_id and has_secret))


@dataclass(frozen=True)
class SaslSettings:
    mechanism: str | None = setting(None, values.choice("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"))
    username: str | None = setting(None, values.text)
    password: str | None = setting(None, values.text, secret=True)
    password_file: Path | None = setting(None, values.path)
    oauth: OAuthSettings = OAuthSettings()

    @property
    def uses_oauth(self) -> bool:
        return self.mechanism == "OAUTHBEARER"


@dataclass(frozen=True)
class SchemaRegistrySettings:
    url: str | None = setting(None, values.url)
    username: str | None = setting(None, values.text)
    password: str | None = setting(None, values.text, secret=True)
    password_file: Path | None = setting(None, values.path)
    ca_file: Path | None = setting(None, values.path)

    def __post_init__(self) -> None:
        if "@" in (self.url or ""):
            raise ConfigError("kafka.schema_registry.url must hold no login; use username and password_file")


@dataclass(frozen=True)
class KafkaSettings:
    bootstrap_servers: tuple[str, ...] = setting(("localhost:9092",), values.servers)
    group_id: str = setting("bumerank-streamer", values.text)
    topics: Topics = Topics()
    new_topics: NewTopicSettings = NewTopicSettings()
    compression: str = setting("none", values.choice("none", "gzip", "snappy", "lz4", "zstd"))
    sharding: str = setting("none", values.choice("none", "by_key"))
    client: str = setting("auto", values.choice("auto", "kafka-python", "confluent"))
    guarantee: str = setting("exactly_once", values.choice("exactly_once", "at_least_once"))
    check_partitions: bool = setting(True, values.flag)
    on_lost_events: str = setting("stop", values.choice("stop", "continue"))
    on_all_rejected: str = setting("wait", values.choice("wait", "continue"))
    top_items: int = setting(3000, values.integer(1))
    commit_interval: Duration = setting(Duration(5000), values.duration)
    partition_wait: Duration = setting(Duration(10_000), values.duration)
    connect_timeout: Duration = setting(Duration(15_000), values.duration)
    session_timeout: Duration = setting(Duration(10_000), values.duration)
    security_protocol: str = setting("PLAINTEXT", values.choice("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"))
    tls: TlsSettings = TlsSettings()
    sasl: SaslSettings = SaslSettings()
    schema_registry: SchemaRegistrySettings = SchemaRegistrySettings()
    properties: Properties = setting(Properties(), pairs_in)

    def __post_init__(self) -> None:
        protocol, sasl = f"kafka.security_protocol is {self.security_protocol}", self.sasl
        # Ignoring these would connect with less protection than the user believes.
        if self.tls != TlsSettings() and not self.uses_tls:
            raise ConfigError(f"kafka.tls is set but {protocol}; use SSL or SASL_SSL")
        if sasl != SaslSettings() and not self.uses_sasl:
            raise ConfigError(f"kafka.sasl is set but {protocol}; use SASL_SSL or SASL_PLAINTEXT")
        if sasl.oauth != OAuthSettings() and not sasl.uses_oauth:
            raise ConfigError("kafka.sasl.oauth is set, but kafka.sasl.mechanism is not OAUTHBEARER")
        if sasl.uses_oauth and not sasl.oauth.is_complete:
            raise ConfigError(
                "OAUTHBEARER needs kafka.sasl.oauth.provider, or else kafka.sasl.oauth.token_url, client_id, and "
                "either client_secret_file or STREAMER_KAFKA__SASL__OAUTH__CLIENT_SECRET"
            )
        has_login = sasl.mechanism and sasl.username and (sasl.password or sasl.password_file)
        if self.uses_sasl and not (sasl.uses_oauth or has_login):
            raise ConfigError(
                f"{protocol}, which needs kafka.sasl.mechanism, kafka.sasl.username, and either "
                "kafka.sasl.password_file or STREAMER_KAFKA__SASL__PASSWORD"
            )
        if self.tls.key_file and not self.tls.cert_file:
            raise ConfigError("kafka.tls.key_file needs kafka.tls.cert_file")

    @property
    def exactly_once(self) -> bool:
        return self.guarantee == "exactly_once"

    @property
    def client_id(self) -> str:
        return self.properties.get("client.id") or "streamer"

    @property
    def request_seconds(self) -> float:
        """How long a broker may be silent. Kafka replaces a dead one after 9 seconds by default."""
        return int(self.properties.get("request.timeout.ms") or 10_000) / 1000

    @property
    def uses_tls(self) -> bool:
        return self.security_protocol.endswith("SSL")

    @property
    def uses_sasl(self) -> bool:
        return self.security_protocol.startswith("SASL")
