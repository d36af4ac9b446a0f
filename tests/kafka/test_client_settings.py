"""`kafka.properties` and tokens, as far as they need no broker."""

import threading
import time
from datetime import UTC, datetime

import pytest
from kafka import KafkaConsumer, KafkaProducer

from streamer.config.load import load_settings
from streamer.errors import ConfigError
from streamer.kafka.clients import oauth
from streamer.kafka.clients.choose import choose_client
from streamer.kafka.clients.interface import RetriableKafkaError
from streamer.kafka.clients.kafka_python import properties_for
from streamer.kafka.clients.timeouts import CommitTimeout
from tests.support.helpers import set_flags, settings_of
from tests.support.local_kafka import free_ports
from tests.support.token_endpoint import unsigned_token


def test_properties_come_from_the_file_the_environment_and_flags(log_file):
    text = "kafka:\n  properties:\n    linger.ms: 1\n    client.rack: a\n    fetch: {min.bytes: 5}\n    acks: all\n"
    variables = {"STREAMER_KAFKA__PROPERTIES__LINGER_MS": "20"}
    flags = ["kafka.properties.client.rack=", "kafka.properties=compression.codec=lz4,check.crcs=true"]
    kafka = load_settings(log_file(text, "c.yaml"), variables, flags).kafka
    assert properties_for(KafkaProducer, kafka) == {"linger_ms": 20, "compression_type": "lz4"}
    assert properties_for(KafkaConsumer, kafka) == {"fetch_min_bytes": 5, "check_crcs": True}
    assert load_settings(log_file(text, "c.yaml"), {}, ["kafka.properties="]).kafka.properties.pairs == ()


@pytest.mark.parametrize(
    ("assignment", "said"),
    [
        ("acks=1", "could be lost"),
        ("request.required.acks=0", "could be lost"),
        ("enable_idempotence=false", "repeat or reorder"),
        ("max.in.flight=6", "reorder"),
        ("retries=0", "idempotent"),
        ("isolation.level=read_uncommitted", "aborted"),
        ("Enable.Auto.Commit=true", "not yet counted"),
        ("auto.offset.reset=latest", "kafka.on_lost_events"),
        ("topic.auto.offset.reset=latest", "kafka.on_lost_events"),
        ("topic.request.required.acks=0", "could be lost"),
        ("transactional.id=x", "fences"),
        ("group.id=x", "kafka.group_id"),
        ("group.protocol=consumer", "range assignor"),
        ("security.protocol=PLAINTEXT", "kafka.security_protocol"),
        ("enable.ssl.certificate.verification=false", "kafka.tls"),
        ("max.request.size=1MB", "a number of bytes"),
    ],
)
def test_a_property_that_would_break_a_guarantee_is_refused(assignment, said):
    for flag in (f"kafka.properties.{assignment}", f"kafka.properties=linger.ms=1,{assignment}"):
        with pytest.raises(ConfigError, match=f"--set: kafka.properties.* is refused: .*{said}"):
            settings_of(flag)


@pytest.mark.parametrize(("assignment", "named"), [("lingr.ms=5", "lingr.ms"), ("linger.ms=soon", "linger.ms")])
def test_a_property_that_the_client_cannot_take_is_named_before_connecting(client, assignment, named):
    with pytest.raises(ConfigError, match=named):
        choose_client(settings_of(client, f"kafka.properties.{assignment}").kafka)


def test_a_value_that_only_the_client_can_judge_is_a_wrong_setting_too(cli):
    address = f"kafka.bootstrap_servers=127.0.0.1:{free_ports(1)[0]}"
    result = cli("watch", *set_flags(address, "kafka.client=kafka-python", "kafka.properties.client.dns.lookup=any"))
    assert (result.status, "refuses kafka.properties: client_dns_lookup" in result.err) == (2, True)


def test_several_events_topics_may_be_a_yaml_list(log_file):
    topics = load_settings(log_file("kafka.topics.events: [b, a]", "c.yaml"), {}, []).kafka.topics
    assert (topics.all_events, topics.first_events) == (["b", "a"], "b")


@pytest.mark.parametrize("name", ["sasl.password", "ssl.keystore.password", "ssl.key.pem", "proxy.url", "my.secret"])
def test_a_secret_property_is_never_shown(client, name, log_file, capfd):
    for flag in (f"kafka.properties.{name}=hunter2", f"kafka.properties=linger.ms=1,{name}=hunter2"):
        with pytest.raises(ConfigError, match="process list") as raised:
            settings_of(flag)
        assert "hunter2" not in str(raised.value)
    shown = []
    try:
        settings = load_settings(log_file(f"kafka.properties.{name}: hunter2", "c.yaml"), {}, [client])
        shown.append(repr(settings))
        choose_client(settings.kafka)
    except ConfigError as error:
        shown.append(str(error))
    assert name in shown[-1]
    assert "hunter2" not in "".join([*shown, *capfd.readouterr()])


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["kafka.sasl.mechanism=OAUTHBEARER"], "needs kafka.sasl.oauth.provider"),
        (["kafka.sasl.mechanism=PLAIN", "kafka.sasl.oauth.scope=x"], "is not OAUTHBEARER"),
        (["kafka.sasl.oauth.client_secret=x"], "process list"),
        (["kafka.sasl.oauth.token_url=https://me:hunter2@localhost/"], "must hold no login"),
        (["kafka.schema_registry.url=https://me:hunter2@localhost/"], "must hold no login"),
        (["kafka.schema_registry.url=localhost:8081"], "starts with https://"),
        (["kafka.topics.events=a,b,a"], "each topic once"),
        (["kafka.topics.events=a,bumerank.state"], "must be different topics"),
    ],
)
def test_a_wrong_setting_is_explained(flags, said):
    with pytest.raises(ConfigError, match=said) as raised:
        settings_of("kafka.security_protocol=SASL_SSL", *flags)
    assert "hunter2" not in str(raised.value)


def test_a_token_is_renewed_at_half_its_life_and_serves_to_its_end_if_that_fails(monkeypatch):
    now, asked = [0.0], []
    monkeypatch.setattr(oauth.time, "time", lambda: now[0])

    def fetch():
        asked.append(now[0])
        if 100 <= now[0] < 170:
            raise RetriableKafkaError("down")
        return oauth.Token(f"of {now[0]}", now[0] + 100)

    source = oauth.TokenSource(fetch)

    def at(moment):
        now[0] = moment
        return source.token().text

    assert [at(moment) for moment in (0, 49, 50, 100, 149)] == ["of 0", "of 0", "of 50", "of 50", "of 50"]
    for moment in (151, 151.5):
        with pytest.raises(RetriableKafkaError):
            at(moment)
    assert (at(170), asked) == ("of 170", [0, 50, 100, 149, 151, 170])


def test_a_valid_token_serves_while_its_renewal_hangs(monkeypatch):
    now, answers = [0.0], threading.Semaphore()
    monkeypatch.setattr(oauth.time, "time", lambda: now[0])
    monkeypatch.setattr(oauth, "_SHORT_WAIT_SECONDS", 0.01)
    source = oauth.TokenSource(lambda: answers.acquire() and oauth.Token(f"of {now[0]}", now[0] + 100))
    assert source.token().text == "of 0.0"
    now[0] = 60.0
    assert [source.token().text for _ in range(3)] == ["of 0.0"] * 3
    now[0] = 101.0
    answers.release()
    assert source.token().text == "of 101.0"


def test_a_providers_expiry_is_read_in_any_usual_form():
    soon = round(time.time()) + 500
    forms = [("t", soon), ("t", soon * 1000), ("t", datetime.fromtimestamp(soon, UTC)), unsigned_token("me", 500)]
    for given in forms:
        assert oauth._from_provider("p", lambda given=given: given).expires_at == pytest.approx(soon, abs=30)
    with pytest.raises(ConfigError, match="the time when it expires"):
        oauth._from_provider("p", lambda: ("t", 3600))


def test_a_commits_timeout_grows_to_fit_it_and_shrinks_again():
    timeout, limits = CommitTimeout(10), []
    while timeout.seconds < 200:
        limits.append(timeout.seconds)
        timeout.took(200)
    assert (limits, timeout.seconds) == ([10, 30, 90], 270)
    for _ in range(15):
        timeout.took(0.05)
    assert timeout.seconds == 10
