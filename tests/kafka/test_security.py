import shutil
import subprocess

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

from tests.support.helpers import QUICK, run_process, votes
from tests.support.local_kafka import Broker
from tests.support.rig import Rig

pytestmark = pytest.mark.kafka

USER, PASSWORD = "ranker", "s3cr3t-never-logged"


@pytest.fixture(scope="module")
def secured(java, tmp_path_factory):
    """A broker with SCRAM over TLS and ACLs. Its plain listener is the administrator's."""
    folder = tmp_path_factory.mktemp("secured")
    store = ["-keystore", folder / "broker.p12", "-storepass", "changeit", "-alias", "broker"]
    keytool = shutil.which("keytool")
    names = ["-dname", "CN=test broker", "-ext", "san=ip:127.0.0.1"]
    subprocess.run([keytool, "-genkeypair", "-keyalg", "EC", *names, *store], check=True, capture_output=True)
    subprocess.run(
        [keytool, "-exportcert", "-rfc", "-file", folder / "ca.pem", *store], check=True, capture_output=True
    )
    (folder / "password").write_text(f"{PASSWORD}\n")
    broker = Broker(folder / "broker")
    login = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
    broker.configure(
        {
            "ssl.keystore.location": str(folder / "broker.p12"),
            "ssl.keystore.password": "changeit",
            "sasl.enabled.mechanisms": "SCRAM-SHA-512",
            "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": login,
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
        },
        protocols=["SASL_SSL"],
    )
    try:
        broker.start()
        with KafkaAdminClient(bootstrap_servers=broker.address) as admin:
            admin.alter_user_scram_credentials(
                [UserScramCredentialUpsertion(USER, ScramMechanism.SCRAM_SHA_512, PASSWORD, 4096)]
            )
        yield broker
    finally:
        broker.destroy()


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


def allow(rig, *, create=True, transactions=True):
    """The ACLs that docs/operations.md lists."""
    own = ["WRITE", "DESCRIBE_CONFIGS", *(["CREATE"] if create else [])]
    grants = [
        (ResourceType.TOPIC, rig.topic("events"), ["READ"]),
        (ResourceType.TOPIC, rig.topic("state"), ["READ", *own]),
        *((ResourceType.TOPIC, rig.topic(role), own) for role in ("updates", "alerts", "rejected")),
        (ResourceType.GROUP, rig.name, ["READ"]),
        (ResourceType.TRANSACTIONAL_ID, f"{rig.name}-", ["WRITE"] if transactions else []),
    ]
    acls = [
        ACL(f"User:{USER}", "*", ACLOperation[operation], ACLPermissionType.ALLOW, pattern)
        for kind, name, operations in grants
        for pattern in [ResourcePattern(kind, name, ACLResourcePatternType.PREFIXED)]
        for operation in operations
    ]
    with KafkaAdminClient(bootstrap_servers=rig.address) as admin:
        admin.create_acls(acls)


def test_scram_over_tls_with_the_documented_acls(rig, secure, client):
    allow(rig)
    rig.send(votes(25))
    service = rig.start(*secure, client, "log.level=debug")
    assert rig.reaches({"default": 25})["default"]["events"] == 25
    assert service.end() == 0
    assert PASSWORD not in service.log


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
