"""A cluster with replication. It is dear to start, so each test runs both clients side by side."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest
from kafka import KafkaAdminClient, KafkaConsumer

from streamer.errors import StreamerError
from streamer.kafka.clients.admin import connected
from streamer.kafka.clients.choose import choose_client
from streamer.kafka.clients.interface import Partition
from streamer.kafka.clients.kafka_python import connect, connection_options
from streamer.kafka.clients.reader import read_between
from streamer.kafka.clients.timeouts import CommitTimeout
from streamer.kafka.task_writer import TaskWriter
from streamer.kafka.topics import ensure_service_topics, partition_of
from tests.support import faults
from tests.support.broker_faults import frozen, partitions_by_topic, wait_until_in_sync
from tests.support.helpers import QUICK, votes
from tests.support.local_kafka import ThreeBrokers
from tests.support.rig import CLIENTS, Rig, wait_for
from tests.support.web import Client, free_port

pytestmark = [pytest.mark.kafka, pytest.mark.timeout(600)]


@pytest.fixture(scope="module")
def cluster(java, tmp_path_factory):
    kafka = ThreeBrokers(tmp_path_factory.mktemp("three") / "kafka")
    try:
        yield kafka
    finally:
        kafka.destroy()


@pytest.fixture
def kafka(cluster):
    cluster.start()
    wait_until_in_sync(cluster)
    return cluster


@pytest.fixture
def rigs(kafka, tmp_path):
    with ExitStack() as stack:
        yield [stack.enter_context(closing(Rig(kafka.address, tmp_path, *QUICK, client))) for client in CLIENTS]


def create_on(rig, role, replicas, **configs):
    """`replicas` has the nodes of each partition."""
    configs = {key.replace("_", "."): value for key, value in configs.items()}
    with KafkaAdminClient(bootstrap_servers=rig.address) as admin:
        topic = {"assignments": dict(enumerate(replicas)), "configs": configs}
        admin.create_topics({rig.topic(role): topic}, wait_for_metadata=True)


def test_faults_lose_nothing(kafka, tmp_path):
    kinds = "kill_leader freeze_coordinator rolling_restart kill"
    arguments = faults.parse(f"--sharding by_key --faults 4 --kinds {kinds}".split())
    assert faults.run(arguments, kafka, tmp_path) == []


def test_a_task_whose_state_partition_is_away_shows_as_stuck_and_holds_up_no_other(kafka, rigs):
    stuck, well = (next(name for name in "abcdef" if partition_of(name.encode(), 2) == task) for task in (0, 1))
    pages = [Client(free_port()) for _ in rigs]

    def start():
        return [rig.start(f"http.port={page.port}") for rig, page in zip(rigs, pages, strict=True)]

    def send_and_see(events):
        for rig in rigs:
            rig.send(votes(10, board=stuck) + votes(10, board=well), keyed=True)
        for rig in rigs:
            rig.reaches(events)

    def reports(page, lag):
        ready, metrics = page.get("/readyz"), page.metrics()
        reasons = {each["task"]: each["reason"] for each in ready.json["stuck_tasks"]}
        return (
            (ready.status, ready.json["phase"], list(reasons)) == (503, "running", [0])
            and "state partition 0 has no leader" in reasons[0]
            and (metrics["streamer_lag_records", "0"], metrics["streamer_lag_records", "1"]) == (lag, 0)
            and metrics["streamer_task_stuck_seconds", "0"] > 0
        )

    for rig in rigs:
        rig.flags += ["kafka.sharding=by_key", "kafka.properties.request.timeout.ms=4000"]
        rig.create(partitions=2)
        create_on(rig, "state", [[3], [1]], cleanup_policy="compact", min_insync_replicas="1")
    services = start()
    send_and_see({stuck: 10, well: 10})

    kafka.brokers[2].stop()
    send_and_see({well: 20})
    for page in pages:
        wait_for(lambda page=page: reports(page, lag=10), "the stuck task to show")
        assert (page.get("/healthz").status, page.get("/api/update", board=stuck).json["events"]) == (200, 10)
    assert [service.end() for service in services] == [0, 0]

    # Nor does it keep a new instance from starting the other, even if its last owner left a transaction open.
    for rig in rigs:
        settings = rig.settings()
        owner = choose_client(settings.kafka).writer(f"{rig.name}-{rig.topic('events')}-0", patience=600)
        owner.begin()
        owner.send(rig.topic("updates"), 0, b"open", b"{}", [])
        owner.flush()
        owner.close()
    start()
    send_and_see({well: 30})
    for page in pages:
        wait_for(lambda page=page: reports(page, lag=20), "the stuck task to show")
        assert page.get("/api/update", board=stuck).status == 503

    kafka.start()
    for rig, page in zip(rigs, pages, strict=True):
        assert {update["events"] for update in rig.reaches({stuck: 30, well: 30}).values()} == {30}
        wait_for(lambda page=page: page.get("/readyz").status == 200, "readiness")


def test_a_new_client_asks_a_broker_that_answers(kafka, rigs):
    rig, (awake, *others) = rigs[0], kafka.brokers
    rig.create()
    wait_for(lambda: rig.topic("events") in partitions_by_topic(awake), "the topic")
    options = connection_options(rig.settings(f"kafka.bootstrap_servers={awake.address}").kafka)

    def ask(kind):
        with closing(connect(kind, options)) as client:
            return client.list_topics() if kind is KafkaAdminClient else client.topics()

    # By chance alone, two in three would ask a frozen one, and there is no second try here.
    with frozen(*others), ThreadPoolExecutor(8) as pool:
        assert all(rig.topic("events") in names for names in pool.map(ask, [KafkaAdminClient, KafkaConsumer] * 4))


def test_a_deposed_leader_can_neither_cut_a_restore_short_nor_stall_it(kafka, rigs):
    rig, (deposed, *others) = rigs[0], kafka.brokers
    state = Partition(rig.topic("state"), 0)
    rig.create()
    create_on(rig, "state", [[1, 2, 3]], cleanup_policy="compact")
    with connected(rig.settings().kafka) as cluster:
        topics = ensure_service_topics(cluster, rig.settings().kafka, [cluster.topic(rig.topic("events"))])

    def write_ten():
        producer = rig.producer(**{"bootstrap.servers": others[0].address})
        for key in "0123456789":
            producer.produce(state.topic, b"value", key)
        assert producer.flush(60) == 0

    write_ten()
    with frozen(deposed):
        wait_for(lambda: partitions_by_topic(others[0])[state.topic][0].leader > 1, "a new leader")
        write_ten()
        # Cut off from the others, it still takes itself for the leader.
        for broker in others:
            broker.send_signal(signal.SIGSTOP)
    try:
        addresses = ",".join(broker.address for broker in kafka.brokers)
        settings = [each.settings(f"kafka.bootstrap_servers={addresses}", "kafka.connect_timeout=3s") for each in rigs]
        with connected(rig.settings(f"kafka.bootstrap_servers={deposed.address}").kafka) as cluster:
            assert cluster.end_offsets([state]) == {state: 10}
        read = [[], []]

        def restore(at):
            for records in read_between(choose_client(settings[at].kafka), {state: 0}, {state: 20}, lambda: None):
                read[at] += records.values

        def claim(each):
            with closing(TaskWriter(each, choose_client(each.kafka), topics, 0, CommitTimeout(3))) as writer:
                return writer.claim()

        with ThreadPoolExecutor() as pool:
            restores = [pool.submit(restore, at) for at in range(2)]
            for attempt in [pool.submit(claim, each) for each in settings]:
                assert isinstance(attempt.exception(), StreamerError)
            wait_for(lambda: list(map(len, read)) == [10, 10], "what the deposed leader has")
            with frozen(deposed):
                for broker in others:
                    broker.send_signal(signal.SIGCONT)
                assert [each.result() for each in restores] == [None, None]
        assert read == [[b"value"] * 20] * 2
    finally:
        for broker in others:
            broker.send_signal(signal.SIGCONT)
    wait_until_in_sync(kafka)
    patient = rig.settings()
    with closing(TaskWriter(patient, choose_client(patient.kafka), topics, 0)) as writer:
        assert writer.claim() >= 20


def test_topics_are_created_as_the_settings_say(kafka, rigs):
    wanted = ["partitions=4", "replication_factor=2", "min_insync_replicas=1"]
    rig, settings = rigs[0], rigs[0].settings(*(f"kafka.new_topics.{each}" for each in wanted)).kafka
    rig.create()
    names = [rig.topic(role) for role in ("updates", "alerts", "rejected", "state")]
    with connected(settings) as cluster:
        ensure_service_topics(cluster, settings, [cluster.topic(rig.topic("events"))])
        wait_for(lambda: cluster.topic_config(names, "min.insync.replicas") == dict.fromkeys(names, "1"), "the configs")
    wait_for(lambda: partitions_by_topic(kafka.brokers[0]).keys() >= set(names), "the topics")
    found = partitions_by_topic(kafka.brokers[0])
    assert [[len(each.replicas) for each in found[name].values()] for name in names] == [[2] * 4] * 3 + [[2]]
