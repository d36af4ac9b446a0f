"""Tokens for SASL OAUTHBEARER: by OAuth's client credentials grant (RFC 6749, 4.4), or from the user's function."""

import base64
import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache, partial
from importlib import import_module
from urllib.parse import quote, urlencode

import msgspec

from streamer.config.kafka import OAuthSettings
from streamer.errors import ConfigError, StreamerError
from streamer.kafka.clients.interface import RetriableKafkaError
from streamer.kafka.clients.security import read_secret
from streamer.kafka.clients.timeouts import in_background
from streamer.kafka.clients.web_service import WebService

log = logging.getLogger(__name__)

_UNSTATED_LIFETIME_SECONDS, _RETRY_SECONDS = 60, 1
_SHORT_WAIT_SECONDS, _LONGEST_WAIT_SECONDS = 1, 30
# No expiry in seconds is this late, and none in milliseconds this early.
_MILLISECONDS_FROM = 10**11


@dataclass(frozen=True)
class Token:
    text: str = field(repr=False)
    expires_at: float
    """Seconds since 1970."""


class TokenSource:
    """One token serves every connection. It is renewed at half its life, and kept for the rest if that fails."""

    def __init__(self, fetch: Callable[[], Token]) -> None:
        self._fetch, self._lock = fetch, threading.Lock()
        self._token, self._renew_at = Token("", 0), 0.0
        self._failure: StreamerError | None = None
        self._renewal, self._asked_at = Future[None](), -math.inf

    def token(self) -> Token:
        """While the last one is valid, nobody waits long for the next."""
        with self._lock:
            is_under_way = not self._renewal.done() and time.monotonic() < self._asked_at + _LONGEST_WAIT_SECONDS
            if time.time() >= self._renew_at and not is_under_way:
                self._renewal, self._asked_at = in_background(self._renew), time.monotonic()
            renewal, asked_at = self._renewal, self._asked_at
        patience = _SHORT_WAIT_SECONDS if time.time() < self._token.expires_at else _LONGEST_WAIT_SECONDS
        if wait([renewal], max(asked_at + patience - time.monotonic(), 0)).done:
            renewal.result()
        elif time.time() >= self._token.expires_at:
            raise RetriableKafkaError(f"no token has come from kafka.sasl.oauth in {_LONGEST_WAIT_SECONDS} s")
        if self._failure and time.time() >= self._token.expires_at:
            raise type(self._failure)(str(self._failure))
        return self._token

    def _renew(self) -> None:
        try:
            self._token, self._failure = self._fetch(), None
        except StreamerError as error:
            if not self._failure and time.time() < self._token.expires_at:
                log.warning("%s; using the last token until it expires", error)
            self._failure = error
        now = time.time()
        self._renew_at = max((now + self._token.expires_at) / 2, now + _RETRY_SECONDS)


@cache
def token_source(oauth: OAuthSettings) -> TokenSource:
    if oauth.provider:
        return TokenSource(partial(_from_provider, oauth.provider, _imported(oauth.provider)))
    endpoint = WebService("the token endpoint", oauth.ca_file, "kafka.sasl.oauth.ca_file")
    return TokenSource(partial(_from_endpoint, oauth, endpoint))


def _from_endpoint(oauth: OAuthSettings, endpoint: WebService) -> Token:
    # The file is read each time, so a secret can be rotated under a running service.
    secret = oauth.client_secret or read_secret(oauth.client_secret_file, "kafka.sasl.oauth.client_secret_file")
    login = quote(oauth.client_id or "", safe=""), quote(secret or "", safe="")
    usual = {"grant_type": "client_credentials", "scope": oauth.scope, "audience": oauth.audience}
    form = {name: value for name, value in usual.items() if value} | dict(oauth.parameters)
    asked_at = time.time()
    status, fields = endpoint.ask(oauth.token_url or "", login, urlencode(form))
    if status in (400, 401, 403):
        # Only the code, since a description may quote the secret.
        raise StreamerError(
            f"the token endpoint {oauth.token_url} refused the credentials in kafka.sasl.oauth "
            f"({fields.get('error', status)})"
        )
    if status != 200 or not isinstance(text := fields.get("access_token"), str):
        raise RetriableKafkaError(f"the token endpoint {oauth.token_url} answered with status {status} and no token")
    with suppress(KeyError, TypeError, ValueError):
        return Token(text, asked_at + float(fields["expires_in"]))
    return _dated_by_itself(text)


def _imported(name: str) -> Callable[[], object]:
    module, _, function = name.partition(":")
    try:
        provider: Callable[[], object] = getattr(import_module(module), function)
    except Exception as error:
        raise ConfigError(f"cannot import kafka.sasl.oauth.provider {name}: {error}") from None
    return provider


def _from_provider(name: str, provider: Callable[[], object]) -> Token:
    try:
        given = provider()
    except Exception as error:
        raise RetriableKafkaError(f"kafka.sasl.oauth.provider {name} failed: {error!r}") from None
    match given:
        case str(text):
            return _dated_by_itself(text)
        case (str(text), datetime() as expiry):
            return Token(text, expiry.timestamp())
        case (str(text), int(expiry) | float(expiry)) if (at := _seconds(expiry)) > time.time():
            return Token(text, at)
    raise ConfigError(f"kafka.sasl.oauth.provider {name} must return a token, or a token and the time when it expires")


def _seconds(since_1970: float) -> float:
    return since_1970 / 1000 if since_1970 > _MILLISECONDS_FROM else since_1970


def _dated_by_itself(text: str) -> Token:
    """By its `exp`, if it is a JWT. Checking it is the broker's business."""
    with suppress(IndexError, KeyError, TypeError, ValueError, msgspec.DecodeError):
        return Token(text, float(msgspec.json.decode(base64.urlsafe_b64decode(text.split(".")[1] + "=="))["exp"]))
    return Token(text, time.time() + _UNSTATED_LIFETIME_SECONDS)
