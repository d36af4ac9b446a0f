import os
import socket
import ssl
import subprocess
import time
from contextlib import closing, suppress

import pytest
from kafka import KafkaAdminClient
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from streamer.errors import StreamerError
from streamer.kafka.clients.admin import Cluster, connected
from streamer.kafka.clients.timeouts import in_background
from streamer.kafka.topics import ensure_service_topics
from tests.support.helpers import QUICK, ROOT, run_process, votes
from tests.support.local_kafka import HOST, Broker, running
from tests.support.relay import Relay
from tests.support.rig import ROLES, Rig, wait_for
from tests.support.token_endpoint import SCOPE, TokenEndpoint

pytestmark = pytest.mark.kafka

USER, PASSWORD = "ranker", "s3cr3t-never-logged"


def make_certificate(folder, name, *extensions, password=None):
    """A self-signed `name`.pem, with its `name`.key."""
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-keyout", folder / f"{name}.key"]
    key += ["-passout", f"pass:{password}"] if password else ["-nodes"]
    command = ["openssl", "req", "-x509", *key, "-subj", f"/CN={name}", "-out", folder / f"{name}.pem", *extensions]
    subprocess.run(command, check=True, capture_output=True)


@pytest.fixture(scope="module")
def secured(java, tmp_path_factory):
    """A broker with ACLs, mutual TLS, and SCRAM and OAuth over TLS. Its plain listener is the administrator's."""
    folder = tmp_path_factory.mktemp("secured")
    make_certificate(folder, "ca", "-addext", "subjectAltName=IP:127.0.0.1")
    make_certificate(folder, USER, password=PASSWORD)
    (folder / "broker.pem").write_text((folder / "ca.key").read_text() + (folder / "ca.pem").read_text())
    (folder / "password").write_text(f"{PASSWORD}\n")
    broker = Broker(folder / "broker")
    modules = "org.apache.kafka.common.security"
    broker.configure(
        {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": str(folder / "broker.pem"),
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": str(folder / f"{USER}.pem"),
            "listener.name.ssl.ssl.client.auth": "required",
            "ssl.principal.mapping.rules": "RULE:^CN=(.*)$/$1/",
            "sasl.enabled.mechanisms": "SCRAM-SHA-512,OAUTHBEARER",
            "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": f"{modules}.scram.ScramLoginModule required;",
            "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": f"{modules}.oauthbearer.OAuthBearerLoginModule "
            f'required unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="{SCOPE}";',
            # So that a connection ends with its token, unless the client shows a new one.
            "connections.max.reauth.ms": "3600000",
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
        },
        protocols=["SASL_SSL", "SSL"],
    )
    with running(broker):
        with KafkaAdminClient(bootstrap_servers=broker.address) as admin:
            admin.alter_user_scram_credentials(
                [UserScramCredentialUpsertion(USER, ScramMechanism.SCRAM_SHA_512, PASSWORD, 4096)]
            )
        yield broker


@pytest.fixture
def rig(secured, tmp_path):
    rig = Rig(secured.address, tmp_path, *QUICK)
    rig.create()
    yield rig
    rig.close()


@pytest.fixture
def secure(secured):
    return [
        f"kafka.bootstrap_servers={secured.listener('SASL_SSL')}",
        "kafka.security_protocol=SASL_SSL",
        f"kafka.tls.ca_file={secured.folder.parent / 'ca.pem'}",
        "kafka.sasl.mechanism=SCRAM-SHA-512",
        f"kafka.sasl.username={USER}",
        f"kafka.sasl.password_file={secured.folder.parent / 'password'}",
    ]


def grant(rig, grants):
    """Operations by a topic's role, or for the "group" or its "transactions"."""
    patterns = {
        "group": ResourcePattern(ResourceType.GROUP, rig.name, ACLResourcePatternType.LITERAL),
        "transactions": ResourcePattern(ResourceType.TRANSACTIONAL_ID, f"{rig.name}-", ACLResourcePatternType.PREFIXED),
    }
    acls = [
        ACL(f"User:{USER}", "*", ACLOperation[operation], ACLPermissionType.ALLOW, pattern)
        for name, operations in grants.items()
        for pattern in [patterns.get(name) or ResourcePattern(ResourceType.TOPIC, rig.topic(name))]
        for operation in operations.split()
    ]
    with KafkaAdminClient(bootstrap_servers=rig.address) as admin:
        admin.create_acls(acls)


def allow(rig, *, create=True, transactions=True, events="READ DESCRIBE_CONFIGS"):
    """The ACLs that docs/security.md lists for `run`."""
    own = "WRITE DESCRIBE_CONFIGS" + " CREATE" * create
    outputs = dict.fromkeys(("updates", "alerts", "rejected"), own)
    grant(
        rig,
        {"events": events, "state": f"READ {own}", **outputs, "group": "READ", "transactions": "WRITE" * transactions},
    )


def test_scram_over_tls_with_the_acls_of_the_first_release(rig, secure, client):
    allow(rig, events="READ")
    rig.send(votes(25))
    service = rig.start(*secure, client, "log.level=debug")
    assert rig.reaches({"default": 25})["default"]["events"] == 25
    service.says(f"cannot tell whether topic {rig.topic('events')} is compacted")
    assert service.end() == 0
    assert PASSWORD not in service.log


@pytest.fixture
def mutual(secured):
    folder = secured.folder.parent
    return [
        f"kafka.bootstrap_servers={secured.listener('SSL')}",
        "kafka.security_protocol=SSL",
        f"kafka.tls.ca_file={folder / 'ca.pem'}",
        f"kafka.tls.cert_file={folder / USER}.pem",
        f"kafka.tls.key_file={folder / USER}.key",
        f"kafka.tls.key_password_file={folder / 'password'}",
    ]


def test_mutual_tls_with_ready_made_topics_and_least_privilege(rig, mutual, client, cli, log_file, tmp_path):
    for role in ("updates", "alerts", "rejected"):
        rig.create(role)
    rig.create("state", configs={"cleanup.policy": "compact"})
    arguments = rig.arguments(*mutual, client)
    rig.send([*votes(25), b"bad"])
    allow(rig, create=False)
    service = rig.start(*mutual, client, "log.level=debug")
    assert rig.reaches({"default": 25})["default"]["events"] == 25
    assert service.end() == 0
    assert (PASSWORD in service.log, "cannot tell" in service.log, len(rig.read("rejected"))) == (False, False, 1)

    assert cli("export", tmp_path / "backup", *arguments).status == 0
    assert cli("reset", "--yes", "--load", tmp_path / "backup", *arguments).status == 0
    for command, grants in (
        (["produce", log_file(votes(1))], {"events": "WRITE"}),
        (["redrive"], {"rejected": "READ"}),
        (["watch", "--once"], {"updates": "READ", "alerts": "READ"}),
    ):
        assert "Kafka refused access" in cli(*command, *arguments).err
        grant(rig, grants)
        wait_for(lambda command=command: cli(*command, *arguments).status == 0, "the grant to hold")


def test_a_state_topic_whose_policy_cannot_be_read_is_named(rig, mutual, caplog):
    for role in ("updates", "alerts", "rejected", "state"):
        rig.create(role)
    grant(rig, dict.fromkeys(ROLES, "DESCRIBE"))
    settings = rig.settings(*mutual).kafka
    with connected(settings) as cluster:

        def is_granted():
            with suppress(StreamerError):
                return cluster.topics(map(rig.topic, ROLES))

        events = wait_for(is_granted, "the grant to hold")[rig.topic("events")]
        ensure_service_topics(cluster, settings, [events])
    assert f"cannot tell whether topic {rig.topic('state')} is compacted" in caplog.text


def test_check_names_the_missing_rights_and_a_start_without_them_writes_nothing(rig, mutual, client, cli):
    for role in ("updates", "alerts", "rejected"):
        rig.create(role)
    rig.create("state", configs={"cleanup.policy": "compact"})
    with connected(rig.settings().kafka) as cluster:
        cluster.set_committed({cluster.topic(rig.topic("events")).partitions[0]: 0})
    arguments = rig.arguments(*mutual, client)
    grant(rig, dict.fromkeys([*ROLES, "group"], "DESCRIBE") | {"state": "READ WRITE", "alerts": "WRITE"})
    missing = (
        f"Read on group {rig.name}, Read on topic {rig.topic('events')}, "
        f"Write on the transactional ids that start with {rig.name}-, "
        f"Write on topic {rig.topic('rejected')}, Write on topic {rig.topic('updates')})"
    )
    wait_for(lambda: missing in cli("check", *arguments).err, "the grants to hold", 30)
    assert missing in rig.refusal(*mutual, client)
    assert rig.read("state", "read_uncommitted") == []
    allow(rig, create=False)
    wait_for(lambda: cli("check", *arguments).status == 0, "the other grants to hold", 30)


def test_export_needs_no_right_to_write(rig, mutual, client, cli, tmp_path):
    rig.send(votes(5))
    service = rig.start()
    rig.reaches({"default": 5})
    grant(rig, {"events": "DESCRIBE", "state": "READ", "group": "DESCRIBE"})
    wait_for(lambda: cli("export", tmp_path / "backup", *rig.arguments(*mutual, client)).status == 0, "the export", 30)
    assert service.end() == 0


@pytest.mark.parametrize("certificate", [None, "stranger"])
def test_a_client_certificate_that_is_missing_or_unknown_is_named(rig, mutual, client, cli, certificate, tmp_path):
    flags = mutual[:3]
    if certificate:
        make_certificate(tmp_path, certificate)
        flags += [
            f"kafka.tls.{kind}_file={tmp_path / certificate}.{end}" for kind, end in (("cert", "pem"), ("key", "key"))
        ]
    result = cli("watch", *rig.arguments(*flags, client))
    assert result.status == 1
    assert ("refused the client certificate" if certificate else "asks for a client certificate") in result.err


def test_one_connections_refusal_is_not_blamed_on_the_next(rig, mutual, cli):
    # The refused client goes on retrying, and logging, in the background.
    assert "asks for a client certificate" in cli("watch", *rig.arguments(*mutual[:3])).err
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        result = cli("watch", *rig.arguments(f"kafka.bootstrap_servers={address}", "kafka.connect_timeout=2s"))
    assert f"cannot reach Kafka at {address}" in result.err
    assert "CERTIFICATE" not in result.err


def test_an_address_that_cannot_be_trusted_is_passed_over(rig, secured, mutual, tmp_path):
    make_certificate(tmp_path, "stranger")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "stranger.pem", tmp_path / "stranger.key")
    port = int(secured.listener("SSL").split(":")[1])
    with socket.create_server((HOST, 0)) as stranger, Relay(port) as good:
        addresses = f"{HOST}:{stranger.getsockname()[1]},{HOST}:{good.port}"
        connecting = in_background(Cluster(rig.settings(*mutual, f"kafka.bootstrap_servers={addresses}").kafka).connect)
        stranger.settimeout(30)
        # The second try shows that the first failure has been logged. Only then does the other address answer.
        for _ in range(2):
            with pytest.raises(ssl.SSLError, match="UNKNOWN_CA"):
                context.wrap_socket(stranger.accept()[0], server_side=True)
        good.open()
        with closing(connecting.result(30)) as admin:
            assert [each["port"] for each in admin.describe_cluster()["brokers"]] == [port]


@pytest.fixture
def endpoint():
    with closing(TokenEndpoint(USER, f"{PASSWORD}:+ %", seconds=4)) as endpoint:
        endpoint.required = {"audience": "https://kafka.example.com", "resource": "urn:a b&c"}
        yield endpoint


@pytest.fixture
def oauth(secure):
    return [*secure[:3], "kafka.sasl.mechanism=OAUTHBEARER"]


@pytest.fixture
def credentials(oauth, endpoint):
    keys = {"token_url": endpoint.url, "client_id": USER, "scope": SCOPE, "extensions": "logicalCluster=lkc-1"}
    keys |= {"audience": endpoint.required["audience"], "parameters": f"resource={endpoint.required['resource']}"}
    return [*oauth, *(f"kafka.sasl.oauth.{key}={value}" for key, value in keys.items())]


def test_oauth_outlives_its_tokens_and_an_outage_of_their_endpoint(rig, credentials, endpoint, client):
    allow(rig)
    rig.send(votes(25))
    secret = {"STREAMER_KAFKA__SASL__OAUTH__CLIENT_SECRET": endpoint.login[1]}
    service = rig.start(*credentials, client, "log.level=debug", **secret)
    rig.reaches({"default": 25})
    # Every connection's first token has expired by the time of the third after it.
    issued = len(endpoint.issued)
    wait_for(lambda: len(endpoint.issued) >= issued + 3, "new tokens")
    rig.send(votes(25))
    rig.reaches({"default": 50})

    endpoint.is_down = True
    service.says("using the last token")
    time.sleep(endpoint.seconds)
    rig.send(votes(25))
    endpoint.is_down = False
    assert rig.reaches({"default": 75})["default"]["events"] == 75
    assert service.end() == 0
    assert not any(text in service.log for text in (PASSWORD, *endpoint.issued))


def test_a_provider_gives_the_tokens(rig, oauth, client, tmp_path):
    allow(rig)
    rig.send(votes(25))
    # With its expiry in milliseconds, as Amazon's signer has it.
    (tmp_path / "cloud.py").write_text(
        "import time\nfrom tests.support.token_endpoint import unsigned_token\n"
        f"def token(): return unsigned_token({USER!r}, 60), 1000 * (time.time() + 60)"
    )
    path = os.pathsep.join([str(tmp_path), str(ROOT)])
    rig.start(*oauth, client, "kafka.sasl.oauth.provider=cloud:token", PYTHONPATH=path)
    assert rig.reaches({"default": 25})["default"]["events"] == 25


@pytest.mark.parametrize(
    ("flag", "secret", "said"),
    [
        ("scope=kafka", "wrong-and-secret", "refused the credentials in kafka.sasl.oauth (invalid_client)"),
        ("audience=other", None, "refused the credentials in kafka.sasl.oauth (invalid_request)"),
        ("scope=other", None, "the credentials in kafka.sasl"),
    ],
)
def test_a_refused_token_gives_one_line(rig, credentials, endpoint, cli, monkeypatch, flag, secret, said):
    monkeypatch.setenv("STREAMER_KAFKA__SASL__OAUTH__CLIENT_SECRET", secret or endpoint.login[1])
    result = cli("watch", *rig.arguments(*credentials, f"kafka.sasl.oauth.{flag}", "kafka.connect_timeout=5s"))
    (line,) = result.err.splitlines()
    assert (result.status, said in line, "secret" in line) == (1, True, False)


def test_without_the_right_to_transactions_only_at_least_once_runs(rig, secure, client):
    allow(rig, transactions=False)
    rig.send(votes(25))
    refused = rig.start(*secure, client)
    assert refused.end(None) == 1
    assert "Kafka refused access" in refused.log.splitlines()[-1]
    rig.start(*secure[:-1], client, "kafka.guarantee=at_least_once", STREAMER_KAFKA__SASL__PASSWORD=PASSWORD)
    assert rig.reaches({"default": 25})["default"]["events"] == 25


@pytest.mark.parametrize(
    ("flags", "variables", "said"),
    [
        ([], {"STREAMER_KAFKA__SASL__PASSWORD": "wrong-and-secret"}, "the credentials in kafka.sasl"),
        (["kafka.tls.ca_file="], {}, "cannot trust Kafka"),
        ([], {}, "does not exist and Kafka would not create it"),
    ],
)
def test_a_refusal_gives_one_line(rig, secure, flags, variables, said):
    allow(rig, create=False)
    result = run_process("run", *rig.arguments(*secure, "kafka.connect_timeout=5s", *flags), **variables)
    assert result.status == 1
    (line,) = result.err.splitlines()
    assert said in line
    assert "secret" not in line
