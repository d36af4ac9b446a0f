"""Schemas by id, from a registry with Confluent's API."""

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from importlib.util import find_spec
from urllib.parse import quote

import msgspec

from streamer.config.kafka import SchemaRegistrySettings
from streamer.errors import BadEventError, ConfigError
from streamer.kafka.clients.interface import RetriableKafkaError
from streamer.kafka.clients.security import read_secret
from streamer.kafka.clients.web_service import WebService

ToJson = Callable[[bytes], bytes]
"""From what follows the schema's id in a record. It raises `BadEventError`."""

# The API's codes for a subject, a version and a schema that it does not have. Any other 404 is a wrong address.
_NOT_FOUND = (40401, 40402, 40403)
_HIGHEST_ID = 2**31 - 1
_REMEMBER_UNUSABLE_SECONDS = 10


class _Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class _Schema(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None


@dataclass(frozen=True)
class _Unusable:
    reason: str
    since: float

    def __call__(self, _: bytes, /) -> bytes:
        raise BadEventError("schema", self.reason)


class _NotFoundError(Exception):
    pass


class SchemaRegistry:
    """Shared by the tasks. An id's schema never changes, so each is fetched once."""

    def __init__(self, settings: SchemaRegistrySettings) -> None:
        if not all(map(find_spec, ("fastavro", "grpc_tools"))):
            raise ConfigError("kafka.schema_registry.url is set; install this package's `registry` extra")
        self._url = (settings.url or "").rstrip("/")
        password = settings.password or read_secret(settings.password_file, "kafka.schema_registry.password_file")
        self._login = (settings.username, password or "") if settings.username else None
        self._service = WebService("the schema registry", settings.ca_file, "kafka.schema_registry.ca_file")
        self._known: dict[int, ToJson] = {}

    def known(self, ids: Collection[int]) -> dict[int, ToJson]:
        """Without asking."""
        return {each: found for each in ids if (found := self._known.get(each)) and _is_fresh(found)}

    def fetch(self, ids: Collection[int]) -> dict[int, ToJson]:
        """Raises `RetriableKafkaError` unless the registry has answered for each, if only that it has none such."""
        found = self.known(ids)
        self._known = {each: known for each, known in self._known.copy().items() if _is_fresh(known)}
        for each in ids:
            if each not in found:
                found[each] = self._known[each] = self._converter(each)
        return found

    def _converter(self, schema_id: int) -> ToJson:
        from streamer.kafka.registry import avro, protobuf

        try:
            if schema_id > _HIGHEST_ID:
                # A registry takes such an address for a wrong one, which would be waited out for ever.
                raise _NotFoundError(f"schema with the id {schema_id}")
            schema = self._get(f"schemas/ids/{schema_id}")
            if schema.schema_type == "JSON":
                # Its producer has validated it, and the decoder checks the fields that count.
                return bytes
            referenced: dict[str, str] = {}
            self._gather(schema, referenced, set())
        except _NotFoundError as error:
            return _Unusable(f"the schema registry has no {error}", time.monotonic())
        makers = {"AVRO": avro.converter, "PROTOBUF": protobuf.converter}
        try:
            if not (make := makers.get(schema.schema_type or "AVRO")):
                raise ValueError(f"its type is {schema.schema_type}")
            return make(schema.schema, referenced)
        except ValueError as error:
            return _Unusable(f"schema {schema_id} cannot be used: {error}", time.monotonic())

    def _gather(self, schema: _Schema, texts: dict[str, str], seen: set[str]) -> None:
        """Each after those that it refers to."""
        for reference in schema.references or ():
            if reference.name not in seen:
                seen.add(reference.name)
                path = f"subjects/{quote(reference.subject, safe='')}/versions/{reference.version}"
                # A version may be deleted while records still need it. Version -1 is the latest that is not.
                found = self._get(path, "?deleted=true" if reference.version > 0 else "")
                self._gather(found, texts, seen)
                texts[reference.name] = found.schema

    def _get(self, path: str, query: str = "") -> _Schema:
        status, fields = self._service.ask(f"{self._url}/{path}{query}", self._login)
        if status == 404 and fields.get("error_code") in _NOT_FOUND:
            raise _NotFoundError(path.replace("schemas/ids/", "schema with the id "))
        try:
            return msgspec.convert(fields, _Schema)
        except msgspec.ValidationError:
            advice = "the login in kafka.schema_registry" if status in (401, 403) else "kafka.schema_registry.url"
            raise RetriableKafkaError(
                f"the schema registry at {self._url} answered with status {status} and no schema; "
                f"if that lasts, check {advice}"
            ) from None


def _is_fresh(converter: ToJson) -> bool:
    return not isinstance(converter, _Unusable) or time.monotonic() - converter.since < _REMEMBER_UNUSABLE_SECONDS
