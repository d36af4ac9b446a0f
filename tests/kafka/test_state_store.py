"""The records of the state topic, as docs/state.md gives them, written and restored with no service."""

import json
import struct
from contextlib import suppress
from functools import reduce
from operator import xor

import msgspec
import numpy as np
import pytest
import zstandard

from streamer.engine.engine import Engine
from streamer.errors import CheckpointError
from streamer.kafka.clients.admin import connected
from streamer.kafka.clients.choose import choose_client
from streamer.kafka.state.store import StateStore
from tests.support.helpers import feed, votes
from tests.support.logs import recount
from tests.support.rig import pair_counts

pytestmark = pytest.mark.kafka


class CrashError(Exception):
    pass


class Link:
    """A writer that notes what passes, and can break. It passes nothing on before a flush, and then the newest first,
    since without transactions only a flush promises that one record is stored if a later one is."""

    def __init__(self, writer, lasts=None):
        self.writer, self.lasts, self.waiting, self.sent = writer, lasts, [], []

    def send(self, *record):
        self.waiting.append(record)

    def flush(self):
        try:
            while self.waiting:
                if len(self.sent) == self.lasts:
                    raise CrashError
                self.sent.append(self.waiting.pop())
                self.writer.send(*self.sent[-1])
        finally:
            self.writer.flush()


class Owner:
    """What a task does with its store."""

    def __init__(self, place, *, transactional=False, task=0):
        self.settings, cluster, topic, self.writer = place
        self.store = StateStore(self.settings, topic, task, transactional=transactional)
        self.restored = self.store.restore(choose_client(self.settings.kafka), cluster, lambda: None)
        self.engine = Engine(self.settings, self.restored.boards)

    @property
    def events(self):
        return {name: board.events for name, board in self.engine.boards.items()}

    def commit(self, log, announced=(), lasts=None):
        """Returns the records written, as {(epoch, owner, board, slot, part): value}."""
        feed(self.engine, log)
        link, changed = Link(self.writer, lasts), {event["board"] for event in log}
        offsets = {0: sum(self.events.values()), 3: 7}
        with suppress(CrashError):
            self.store.write(link, self.engine.boards, changed, dict(announced), offsets, "the layout", "the id")
            link.flush()
        return {tuple(json.loads(key)[3:]): value for _, _, key, value, _ in link.sent}


@pytest.fixture
def place(rig):
    rig.create("state", partitions=2)
    settings = rig.settings("drift.detector=none", "recompute.every_events=1000000")
    writer = choose_client(settings.kafka).writer()
    with connected(settings.kafka) as cluster:
        yield settings, cluster, cluster.topic(rig.topic("state")), writer
    writer.close()


def on(*boards):
    return [vote for board in boards for vote in votes(5, board=board)]


def slots(records):
    return {board: slot for (_, _, board, slot, _), value in records.items() if board and value}


def content(envelope):
    return msgspec.msgpack.decode(zstandard.decompress(envelope[22:]))


@pytest.mark.parametrize("transactional", [False, True])
def test_the_last_commit_is_restored_whole(place, transactional):
    owner = Owner(place, transactional=transactional)
    assert (owner.restored.offsets, owner.events) == ({}, {})
    owner.commit(on("a", "b"))
    owner.commit(on("a"))
    owner.commit(on("a", "c"), {"a": 12})
    restored = Owner(place, transactional=transactional).restored
    assert (restored.offsets, restored.layout, restored.topic_id) == ({0: 25, 3: 7}, "the layout", "the id")
    assert restored.announced == {"a": 12, "b": 0, "c": 0}
    assert {board.name: pair_counts(board) for board in restored.boards} == {
        "a": recount(on("a") * 3),
        "b": recount(on("b")),
        "c": recount(on("c")),
    }


def test_the_records_are_as_documented(place):
    owner = Owner(place)
    for sequence in (1, 2):
        records = owner.commit(on("a", "b"))
        assert {(key[0], len(key[1]), *key[2:]) for key in records} == {
            (1, 8, "a", sequence - 1, 0),
            (1, 8, "b", sequence - 1, 0),
            (1, 8, None, 0, 0),
        }
        values = {key[2]: value for key, value in records.items()}
        manifest = content(values.pop(None))
        assert {value[:12] for value in values.values()} == {struct.pack(">QI", sequence, 1)}
        assert (manifest["sequence"], manifest["boards"], manifest["transactional"]) == (sequence, 2, 0)
        assert manifest["digest"] == reduce(xor, (int.from_bytes(value[12:][6:13]) for value in values.values()))


def test_without_transactions_slots_alternate_and_each_owner_starts_an_epoch(place):
    first = Owner(place)
    commits = [first.commit(on(*boards)) for boards in ("ab", "a", "a", "ab")]
    assert list(map(slots, commits)) == [{"a": 0, "b": 0}, {"a": 1}, {"a": 0}, {"a": 1, "b": 1}]
    second = Owner(place)
    records = second.commit(on("a"))
    assert {(key[0], key[2]) for key, value in records.items() if value} == {(2, "a"), (2, "b"), (2, None)}
    assert {key for key, value in records.items() if value is None} == {key for each in commits for key in each}
    assert [key[2] for key in second.commit([])] == [None]
    # The old owner writes on, and gets further.
    for _ in range(4):
        first.commit(on("a", "b"))
    assert Owner(place).events == {"a": 25, "b": 10}


def test_with_transactions_the_next_owner_writes_only_what_changed_under_the_same_keys(place):
    first = Owner(place, transactional=True).commit(on("a", "b"))
    second = Owner(place, transactional=True).commit(on("a"))
    assert slots(first) == {"a": 0, "b": 0}
    assert set(second) == {key for key in first if key[2] != "b"}
    assert Owner(place, transactional=True).events == {"a": 10, "b": 5}


@pytest.mark.parametrize("transactional", [False, True])
def test_a_change_of_guarantee_starts_an_epoch(place, transactional):
    old = Owner(place, transactional=not transactional).commit(on("a", "b"))
    new = Owner(place, transactional=transactional).commit(on("a"))
    assert set(slots(new)) == {"a", "b"}
    assert {key for key, value in new.items() if value is None} == set(old)


@pytest.mark.parametrize("new_owner", [False, True])
@pytest.mark.parametrize("lasts", [1, 2, 3])
def test_a_commit_that_is_cut_short_counts_only_if_its_manifest_was_written(place, new_owner, lasts):
    owner = Owner(place)
    owner.commit(on("a", "b"))
    (Owner(place) if new_owner else owner).commit(on("a", "b"), lasts=lasts)
    after, events = Owner(place), 10 if lasts == 3 else 5
    assert (after.events, after.restored.offsets[0]) == ({"a": events, "b": events}, 2 * events)


def test_a_large_board_is_cut_into_parts_and_half_a_copy_is_ignored(place):
    draw = np.random.default_rng(0)
    log = [{"ranking": draw.permutation(420).tolist(), "weight": 1 + draw.random(), "board": "a"} for _ in range(20)]
    owner = Owner(place)
    parts = {key[4]: value for key, value in owner.commit(log).items() if key[2]}
    assert sorted(parts) == [0, 1, 2]
    assert [len(parts[part]) for part in (0, 1)] == [12 + 500_000] * 2
    wins = owner.engine.views["a"].wins
    owner.commit(log[:1], lasts=2)
    assert np.array_equal(Owner(place).engine.views["a"].wins, wins)


def test_tasks_and_groups_that_share_a_partition_keep_apart(place, rig):
    for task in (1, 11):
        Owner(place, task=task).commit(on(f"of {task}"))
    other_group = (rig.settings(f"kafka.group_id={rig.name}-2"), *place[1:])
    Owner(other_group, task=1).commit(on("other"))
    assert {record.partition() for record in rig.read("state")} == {1}
    assert [Owner(place, task=task).events for task in (1, 11, 3)] == [{"of 1": 5}, {"of 11": 5}, {}]


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        pytest.param(lambda key, old: (key, None), "its 2 boards is not all there", id="missing"),
        pytest.param(lambda key, old: (key, old), "its 2 boards is not all there", id="stale"),
        pytest.param(lambda key, old: (key, old[:5]), "its 2 boards is not all there", id="cut"),
        pytest.param(lambda key, old: (key[:-4] + b"1]]", old), "key is damaged", id="bad key"),
    ],
)
def test_a_damaged_board_is_refused(place, damage, said):
    settings, _, topic, writer = place
    owner = Owner(place, transactional=True)
    key, old = next(each for each in owner.commit(on("a", "b")).items() if each[0][2] == "a")
    owner.commit(on("a"))
    whole_key = msgspec.json.encode([settings.kafka.group_id, settings.kafka.topics.events, 0, *key])
    writer.send(topic.name, 0, *damage(whole_key, old), [])
    writer.flush()
    with pytest.raises(CheckpointError, match=said):
        Owner(place)


def test_a_copy_with_enough_parts_but_not_the_right_ones_is_refused(place):
    settings, _, topic, writer = place
    key, value = next(each for each in Owner(place).commit(on("a")).items() if each[0][2] == "a")
    for part in (0, 2):
        whole_key = msgspec.json.encode([settings.kafka.group_id, settings.kafka.topics.events, 0, *key[:-1], part])
        writer.send(topic.name, 0, whole_key, struct.pack(">QI", 1, 2) + value[12:], [])
    writer.flush()
    with pytest.raises(CheckpointError, match="not all there"):
        Owner(place)
