"""The first connection to a cluster, and what to tell the user when it fails."""

import logging
import re
import threading
from typing import Any

from kafka import KafkaAdminClient, errors

from streamer.config.kafka import KafkaSettings
from streamer.errors import StreamerError
from streamer.kafka.clients.interface import RetriableKafkaError
from streamer.kafka.clients.kafka_python import connect, connection_options, properties_for, translated_errors
from streamer.kafka.clients.oauth import token_source
from streamer.kafka.clients.timeouts import with_timeout

# The TLS alerts with which a server turns down a client's certificate, or the lack of one.
_CERTIFICATE_ALERT = re.compile(r"ALERT_(BAD_CERTIFICATE|CERTIFICATE_\w+|UNKNOWN_CA)")


class _LastError(logging.Handler):
    """While connecting, kafka-python logs each failure and retries, and in the end raises only a timeout."""

    def __init__(self, settings: KafkaSettings) -> None:
        super().__init__()
        self._settings, self._servers = settings, ",".join(settings.bootstrap_servers)
        self._error: BaseException | None = None
        self._hopeless = ""
        # All clients share the log. Other clients, abandoned attempts among them, write from threads older than ours.
        older = set(threading.enumerate())
        self.addFilter(lambda _: threading.current_thread() not in older)

    def emit(self, record: logging.LogRecord) -> None:
        for error in record.args or ():
            if not isinstance(error, Exception) or isinstance(error, errors.KafkaTimeoutError):
                continue
            self._error = error
            if isinstance(error, errors.SaslAuthenticationFailedError | errors.UnsupportedSaslMechanismError):
                self._hopeless = f"Kafka at {self._servers} refused the credentials in kafka.sasl: {error}"
            elif "CERTIFICATE_VERIFY_FAILED" in str(error):
                self._hopeless = f"cannot trust Kafka at {self._servers}: {error}; check kafka.tls.ca_file"
            elif alert := _CERTIFICATE_ALERT.search(str(error)):
                self._hopeless = f"Kafka at {self._servers} {self._certificate_advice()} ({alert[0]})"

    def _certificate_advice(self) -> str:
        if self._settings.tls.cert_file:
            return "refused the client certificate in kafka.tls.cert_file; check its issuer and its dates"
        return "asks for a client certificate; set kafka.tls.cert_file and kafka.tls.key_file"

    def raise_if_hopeless(self) -> None:
        if self._hopeless:
            raise StreamerError(self._hopeless)

    def unreachable(self) -> RetriableKafkaError:
        settings = self._settings
        # A broker hangs up on a wrong password or certificate, and the client may notice that before the reason.
        login = "the credentials in kafka.sasl, " if settings.uses_sasl else ""
        certificate = "the client certificate in kafka.tls.cert_file, " if settings.security_protocol == "SSL" else ""
        return RetriableKafkaError(
            f"cannot reach Kafka at {self._servers} in {settings.connect_timeout.seconds:g} s "
            f"({self._error or 'no answer'}); "
            f"check {login}{certificate}kafka.bootstrap_servers and kafka.security_protocol"
        )


def connect_admin(settings: KafkaSettings) -> Any:
    options = connection_options(settings) | properties_for(KafkaAdminClient, settings)
    if settings.sasl.uses_oauth:
        # Inside the client, a failure would show only as a timeout.
        token_source(settings.sasl.oauth).token()
    last, seconds = _LastError(settings), settings.connect_timeout.seconds + 1
    logging.getLogger("kafka").addHandler(last)
    try:
        with translated_errors():
            # One broker's refusal says nothing of the others.
            give_up = None if settings.bootstrap_servers[1:] else last.raise_if_hopeless
            return with_timeout(lambda: connect(KafkaAdminClient, options), seconds, "connecting", give_up)
    except RetriableKafkaError:
        last.raise_if_hopeless()
        raise last.unreachable() from None
    finally:
        logging.getLogger("kafka").removeHandler(last)
