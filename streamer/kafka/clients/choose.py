"""The client that the settings ask for. Each is imported only if chosen, since confluent-kafka is optional."""

from importlib.util import find_spec

from streamer.config.kafka import KafkaSettings
from streamer.errors import ConfigError
from streamer.kafka.clients.interface import Client


def choose_client(settings: KafkaSettings) -> Client:
    installed = find_spec("confluent_kafka") is not None
    if settings.client == "confluent" and not installed:
        raise ConfigError("kafka.client is confluent, which is not installed; install this package's `fast` extra")
    if installed and settings.client != "kafka-python":
        from streamer.kafka.clients.confluent import ConfluentClient

        return ConfluentClient(settings)
    from streamer.kafka.clients.kafka_python import KafkaPythonClient

    return KafkaPythonClient(settings)
