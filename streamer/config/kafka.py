"""How to reach Kafka, and what to promise on it."""

from dataclasses import dataclass, fields
from pathlib import Path

from streamer.config import values
from streamer.config.values import Duration, setting
from streamer.errors import ConfigError


@dataclass(frozen=True)
class Topics:
    events: str = setting("bumerank.events", values.topic)
    updates: str = setting("bumerank.updates", values.topic)
    alerts: str = setting("bumerank.alerts", values.topic)
    rejected: str = setting("bumerank.rejected", values.topic)
    state: str = setting("bumerank.state", values.topic)

    def __post_init__(self) -> None:
        names = {each.name: getattr(self, each.name) for each in fields(self)}
        for own in ("events", "state", "rejected"):
            for other, name in names.items():
                if other != own and name == names[own]:
                    raise ConfigError(f"kafka.topics.{own} and kafka.topics.{other} must be different topics")


@dataclass(frozen=True)
class TlsSettings:
    ca_file: Path | None = setting(None, values.path)
    cert_file: Path | None = setting(None, values.path)
    key_file: Path | None = setting(None, values.path)
    key_password: str | None = setting(None, values.text, secret=True)
    key_password_file: Path | None = setting(None, values.path)
    check_hostname: bool = setting(True, values.flag)


@dataclass(frozen=True)
class SaslSettings:
    mechanism: str | None = setting(None, values.choice("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"))
    username: str | None = setting(None, values.text)
    password: str | None = setting(None, values.text, secret=True)
    password_file: Path | None = setting(None, values.path)


@dataclass(frozen=True)
class KafkaSettings:
    bootstrap_servers: tuple[str, ...] = setting(("localhost:9092",), values.servers)
    group_id: str = setting("bumerank-streamer", values.text)
    topics: Topics = Topics()
    sharding: str = setting("none", values.choice("none", "by_key"))
    client: str = setting("auto", values.choice("auto", "kafka-python", "confluent"))
    guarantee: str = setting("exactly_once", values.choice("exactly_once", "at_least_once"))
    check_partitions: bool = setting(True, values.flag)
    on_lost_events: str = setting("stop", values.choice("stop", "continue"))
    commit_interval: Duration = setting(Duration(5000), values.duration)
    partition_wait: Duration = setting(Duration(10_000), values.duration)
    connect_timeout: Duration = setting(Duration(15_000), values.duration)
    session_timeout: Duration = setting(Duration(10_000), values.duration)
    security_protocol: str = setting("PLAINTEXT", values.choice("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"))
    tls: TlsSettings = TlsSettings()
    sasl: SaslSettings = SaslSettings()

    def __post_init__(self) -> None:
        protocol, sasl = f"kafka.security_protocol is {self.security_protocol}", self.sasl
        # Ignoring these would connect with less protection than the user believes.
        if self.tls != TlsSettings() and not self.uses_tls:
            raise ConfigError(f"kafka.tls is set but {protocol}; use SSL or SASL_SSL")
        if sasl != SaslSettings() and not self.uses_sasl:
            raise ConfigError(f"kafka.sasl is set but {protocol}; use SASL_SSL or SASL_PLAINTEXT")
        if self.uses_sasl and not (sasl.mechanism and sasl.username and (sasl.password or sasl.password_file)):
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
    def uses_tls(self) -> bool:
        return self.security_protocol.endswith("SSL")

    @property
    def uses_sasl(self) -> bool:
        return self.security_protocol.startswith("SASL")
