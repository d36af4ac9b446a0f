"""TLS and SASL settings, with their secrets read and their files checked."""

import ssl
from pathlib import Path

from streamer.config.kafka import KafkaSettings, TlsSettings
from streamer.errors import ConfigError


def sasl_password(settings: KafkaSettings) -> str | None:
    return settings.sasl.password or read_secret(settings.sasl.password_file, "kafka.sasl.password_file")


def key_password(tls: TlsSettings) -> str | None:
    return tls.key_password or read_secret(tls.key_password_file, "kafka.tls.key_password_file")


def tls_context(tls: TlsSettings) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.check_hostname = tls.check_hostname
    try:
        if tls.ca_file:
            context.load_verify_locations(tls.ca_file)
        else:
            context.load_default_certs()
    except OSError as error:
        raise ConfigError(f"cannot use kafka.tls.ca_file {tls.ca_file}: {error.strerror}") from None
    try:
        if tls.cert_file:
            # With None for a password, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(tls.cert_file, tls.key_file, key_password(tls) or "")
    except OSError as error:
        raise ConfigError(
            f"cannot use kafka.tls.cert_file {tls.cert_file} with its key and password: {error.strerror}"
        ) from None
    return context


def read_secret(path: Path | None, setting: str) -> str | None:
    if path is None:
        return None
    try:
        secret = path.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise ConfigError(f"cannot read {setting} {path}: {error.strerror}") from None
    except UnicodeError:
        raise ConfigError(f"cannot read {setting} {path}: it is not UTF-8") from None
    if not secret:
        raise ConfigError(f"{setting} {path} is empty")
    return secret
