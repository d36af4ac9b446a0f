"""The records of the state topic, as docs/state.md gives them, written and restored with no service.

The topic is a dictionary here, as compaction would leave it, so that a write can be cut short after every record.
`test_recovery.py` and `test_compaction.py` use a real one.
"""

import base64
import json
import random
from contextlib import suppress
from copy import copy
from pathlib import Path
from types import SimpleNamespace

import msgspec
import pytest
import zstandard

from streamer.config.load import load_settings
from streamer.decode.records import JsonDecoder
from streamer.engine.engine import Engine
from streamer.engine.state.envelope import encode_state
from streamer.errors import CheckpointError
from streamer.kafka.clients.admin import Topic
from streamer.kafka.clients.interface import Partition
from streamer.kafka.commit import Committer
from streamer.kafka.state.manifest import Manifest, settings_text
from streamer.kafka.state.store import Checkpoint, StateStore
from tests.support.helpers import ROOT, as_lines, feed, reversed_votes, settings_of, timed, votes
from tests.support.logs import recount
from tests.support.rig import pair_counts

both_guarantees = pytest.mark.parametrize("transactional", [False, True])


class CrashError(Exception):
    pass


class Link:
    """A writer that breaks after so many records. It stores nothing before a flush, and then the newest first, since
    without transactions only a flush promises that one record is stored if a later one is."""

    def __init__(self, topic, lasts):
        self.topic, self.lasts, self.waiting, self.sent, self.transactions = topic, lasts, [], [], 0

    def send(self, _topic, _partition, key, value, _headers):
        self.waiting.append((key, value))

    def flush(self):
        while self.waiting:
            self._store([self.waiting.pop()])

    def begin(self):
        self.transactions += 1

    def commit(self):
        self._store(self.waiting)
        self.waiting = []

    def _store(self, records):
        if len(self.sent) + len(records) > self.lasts:
            raise CrashError
        self.sent += records
        for key, value in records:
            self.topic[key] = value
            if value is None:
                del self.topic[key]


@pytest.fixture(autouse=True)
def _topics_are_dictionaries(monkeypatch):
    def latest_values(topic, _cluster, _partition, prefix, _meanwhile, _end):
        return {key: value for key, value in topic.items() if key.startswith(prefix)}

    monkeypatch.setattr("streamer.kafka.state.records.latest_values", latest_values)


class Owner:
    """What a task does with its store."""

    def __init__(self, topic, *flags, transactional=True, task=0, part_bytes=500_000):
        self.topic, self.settings = topic, settings_of(*flags)
        self.store = StateStore(self.settings, Topic("state", "", 1), task, transactional=transactional)
        self.restored = self.store.restore(topic, None, lambda: None)
        self.engine = Engine(self.settings, self.restored.boards, self.restored.stream)
        self.offset, self.announced = self.restored.offsets.get(self.partition(0), 0), self.restored.announced
        limits = SimpleNamespace(part_bytes=part_bytes)
        self.outbox = SimpleNamespace(send=lambda _: None, topics=SimpleNamespace(limits=limits))
        self.messages = []

    def partition(self, number):
        return Partition(self.settings.kafka.topics.events, number)

    @property
    def events(self):
        return {name: board.events for name, board in self.engine.boards.items()}

    @property
    def state(self):
        return {name: encode_state(board.save()) for name, board in self.engine.boards.items()}

    def commit(self, log, remove=(), lasts=10**9):
        """Returns the records written, as {(epoch, owner, board, sequence, part): value}."""
        for name in remove:
            del self.engine.boards[name]
        result = self.engine.process(JsonDecoder(self.settings).decode(as_lines(log)).batch)
        self.messages += msgspec.to_builtins(result.messages)
        for name in result.removed_boards:
            self.announced.pop(name, None)
        self.offset += len(log)
        self.link = Link(self.topic, lasts)
        changed = {*remove, *result.changed_boards, *result.removed_boards}
        offsets, ids = {self.partition(0): self.offset, self.partition(3): 7}, {self.partition(0).topic: "the id"}
        checkpoint = Checkpoint(
            self.engine.boards, changed, self.announced, offsets, self.engine.save_stream(), "layout", ids
        )
        with suppress(CrashError):
            Committer(self.link, self.store).commit(checkpoint, self.outbox)
        return {tuple(json.loads(key)[3:]): value for key, value in self.link.sent}


def on(*boards, count=5):
    return [vote for board in boards for vote in votes(count, board=board)]


def written(records):
    """(board, sequence) of each snapshot, commit and manifest."""
    return {key[2:4] for key, value in records.items() if value}


def deleted(records):
    return {key[2:4] for key, value in records.items() if value is None}


def size(records):
    return sum(len(key) + len(value or b"") for key, value in records)


def content(envelope):
    return msgspec.msgpack.decode(zstandard.decompress(envelope[22:]))


def eventful_log():
    """Two boards with drift, ties, weights, rankings, repeated ids, wrong times, and items that come and go."""
    draw = random.Random(0)
    log = timed(votes(1200, noise=1.0) + reversed_votes(votes(1200, seed=1, noise=1.0)))
    for number, event in enumerate(log):
        event |= {"board": draw.choice("aaaab"), "vote": draw.randrange(20_000), "weight": draw.choice([1, 1, 0.5])}
        if draw.random() < 0.12:
            del event["winner"], event["loser"]
            event["ranking"] = [f"guest-{number // 12}", ["item-1", "item-2"], "item-3"]
        if draw.random() < 0.01:
            event["ts"] += draw.choice([-500, 10**6])
        event["who"] = number // 3 % 40
    for number in range(100, len(log), 45):
        log[number] = log[number - draw.randrange(1, 90)] | {"undo": True}
    return log


@pytest.mark.parametrize(
    "flags",
    [
        (),
        ("window.events=60", "input.fields.id=vote", "input.id_horizon=150", "recompute.every_events=70"),
        ("window.time=100s", "limits.items_per_board=12", "recompute.every=200s", "drift.threshold.above=1"),
        ("window.time=20s", "limits.items_per_board=6", "boards.expire_after=15s"),
        ("window.half_life=300", "drift.restart_counts=true"),
        ("input.fields.voter=who", "input.fields.undo=undo", "window.time=100s", "input.undo_horizon=50"),
        (
            "items.inactive_after=9s",
            "items.hidden=item-0",
            "items.aliases=item-1=one",
            "window.events=60",
            "advice.pairs=2",
        ),
        ("window.half_life=300s", "drift.detector=page_hinkley"),
    ],
    ids=lambda flags: flags[0] if flags else "defaults",
)
def test_a_restore_gives_the_same_board_to_the_byte_and_goes_on_alike(flags):
    log, topic, draw = eventful_log(), {}, random.Random(1)
    steady = Engine(settings_of(*flags))
    owner, messages, redone = Owner(topic, *flags), [], 0
    while owner.offset < len(log):
        part = log[owner.offset : owner.offset + draw.choice([1, 3, 20, 60])]
        if part[0]["board"] in owner.events:
            owner.announced[part[0]["board"]] = owner.offset
        redone += not any(board for board, _ in written(owner.commit(part)))
        if draw.random() < 0.3:
            last, owner = owner, Owner(topic, *flags)
            assert (owner.state, owner.offset) == (last.state, last.offset)
            assert owner.announced == dict.fromkeys(last.events, 0) | last.announced
            messages += last.messages
    assert messages + owner.messages == feed(steady, log)
    assert redone > 10


def test_refused_events_that_age_a_full_board_are_redone():
    flags = "window.time=100s", "limits.items_per_board=6"
    owner = Owner(topic := {}, *flags)
    owner.commit(timed(votes(2000), step=0))
    for later in (10, 20, 500, 500, 500, 501):
        assert written(owner.commit([{"winner": "x", "loser": "y", "ts": 1_700_000_000 + later}])) <= {
            (None, sequence) for sequence in range(9)
        }
        assert Owner(topic, *flags).state == owner.state
    assert owner.engine.boards["default"].roster.names == ["x", "y"]


def test_a_restore_computes_no_update_and_checks_no_limit(monkeypatch):
    owner = Owner(topic := {}, "recompute.every_events=7")
    owner.commit(votes(500))
    assert written(owner.commit(votes(30, items=9, seed=1))) == {(None, 2)}
    monkeypatch.setattr("streamer.engine.board.publication_of", None)
    assert Owner(topic, "recompute.every_events=7").state == owner.state
    assert Owner(topic, "recompute.every_events=7", "limits.items_per_board=3").state == owner.state


@pytest.mark.parametrize(
    "flags",
    [
        ("drift.detector=page_hinkley",),
        ("drift.detector=none",),
        ("drift.events_between_false_alerts=1000", "drift.restart_counts=true"),
        ("recompute.every=10s", "tiers.count=2", "counts.min_pair_count=0"),
        ("input.id_horizon=5",),
        ("input.fields.id=",),
    ],
    ids=lambda flags: flags[0],
)
def test_new_settings_apply_from_the_next_event_as_if_a_snapshot_had_been_taken(flags):
    old = ("input.fields.id=vote", "recompute.every_events=50")
    log = timed(votes(1000, noise=1.0) + reversed_votes(votes(60, noise=1.0)))
    log = [vote | {"vote": number} for number, vote in enumerate(log)]
    logged, whole = {}, {}
    Owner(whole, *old).commit(log)
    owner = Owner(logged, *old)
    owner.commit(log[:1000])
    assert written(owner.commit(log[1000:])) == {(None, 2)}
    after = Owner(logged, *old, *flags)
    assert after.state == Owner(whole, *old, *flags).state
    assert {key[0] for key, value in after.commit(votes(1)).items() if value} == {2}
    assert Owner(logged, *old, *flags).state == after.state


def test_another_window_is_refused_with_or_without_changes():
    owner = Owner(topic := {})
    for _ in range(2):
        owner.commit(votes(5))
        with pytest.raises(CheckpointError, match="counted with no window"):
            Owner(topic, "window.events=100")


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.stem)
def test_stored_settings_are_read_back_as_they_were_and_hold_no_password(path):
    environment = {"STREAMER_KAFKA__SASL__PASSWORD": "hunter2"} if path.stem == "secured" else {}
    text = settings_text(load_settings(path, environment, ()))
    assert settings_text(Manifest("", {}, True, text).applied_to(settings_of("window.half_life=1d"))) == text
    assert "hunter2" not in text


def test_the_records_are_as_documented():
    owner = Owner(topic := {})
    first = owner.commit(on("a", "b"))
    assert {(key[0], len(key[1]), *key[2:]) for key in first} == {
        (1, 8, "a", 1, 0),
        (1, 8, "b", 1, 0),
        (1, 8, None, 0, 0),
        (1, 8, None, 1, 0),
    }
    values = {key[2:4]: value for key, value in first.items()}
    assert set(content(values[None, 0])) == {"layout", "topic_ids", "transactional", "settings"}
    assert (values["a", 1][:4], content(values["a", 1][4:])["board"]["events"]) == (b"\0\0\0\1", 5)
    second = owner.commit(on("a", count=2))
    assert (written(second), deleted(second)) == ({(None, 2)}, {(None, 1)})
    *head, removed, ((board, sequence, _, change),) = content(next(filter(None, second.values()))[4:])["commit"]
    stream = owner.engine.save_stream()
    digest = int.from_bytes(values["a", 1][10:17]) ^ int.from_bytes(values["b", 1][10:17])
    assert (head, removed, board, sequence, change[0]) == ([2, 2, digest, [{0: 12, 3: 7}], stream], [], "a", 2, 7)
    restored = Owner(topic).restored
    assert (restored.layout, restored.topic_ids, restored.stream) == ("layout", {"bumerank.events": "the id"}, stream)


@pytest.mark.parametrize("step", [1, 50])
def test_a_trickle_writes_little_and_leaves_a_bounded_topic(step, monkeypatch):
    monkeypatch.setattr("streamer.kafka.state.store._MERGED_COMMITS", 16)
    log = timed(votes(3000 + 800 * min(step, 5), items=30))
    owner = Owner(topic := {})
    owner.commit(log[:3000])
    total, most_records, snapshots = 0, 0, 0
    for start in range(3000, len(log), step):
        snapshots += ("default", owner.store._epoch.sequence + 1) in written(owner.commit(log[start : start + step]))
        total, most_records = total + size(owner.link.sent), max(most_records, len(topic))
        if start % 400 == 0:
            assert Owner(topic).state == owner.state
            assert size(topic.items()) < 3 * len(owner.state["default"])
    assert snapshots
    assert total < (3 if step > 1 else 8) * sum(map(len, as_lines(log[3000:])))
    assert most_records < 50


def test_a_backlog_keeps_no_changes_and_writes_a_snapshot_in_place_of_all_before():
    owner = Owner({})
    for _ in range(3):
        owner.commit(votes(5))
    records = owner.commit(votes(5000))
    assert (written(records), deleted(records)) == ({("default", 4), (None, 4)}, {("default", 1), (None, 2), (None, 3)})


def test_a_quiet_board_does_not_keep_the_log_of_a_busy_one(monkeypatch):
    monkeypatch.setattr("streamer.kafka.state.store._SHORT_LOG_BYTES", 0)
    owner = Owner(topic := {}, "drift.detector=none")
    owner.commit(on("quiet", "busy"))
    owner.commit(on("quiet", count=1))
    for _ in range(100):
        owner.commit(on("busy", count=2))
        assert len(topic) < 15
    assert Owner(topic, "drift.detector=none").state == owner.state


def test_without_transactions_each_owner_starts_an_epoch_that_the_last_cannot_spoil():
    first = Owner(topic := {}, transactional=False)
    for boards in ("ab", "a", "a"):
        first.commit(on(*boards))
    old_keys = set(topic)
    second = Owner(topic, transactional=False)
    assert written(second.commit(on("a"))) == {("a", 4), ("b", 4), (None, 0), (None, 4)}
    assert not old_keys & set(topic)
    for count in (1, 500, 1, 1):
        first.commit(on("a", "b", count=count))
    third = Owner(topic, transactional=False)
    assert third.events == {"a": 20, "b": 5}
    third.commit([])
    assert {json.loads(key)[3] for key in topic} == {3}


def test_of_two_owners_that_overlapped_without_transactions_the_one_that_went_on_counts(monkeypatch):
    topic, owners = {}, []
    for name in ("ffffffff", "00000000"):
        monkeypatch.setattr("secrets.token_hex", lambda _, name=name: name)
        owners.append(Owner(topic, transactional=False))
    for owner in (owners[1], owners[0], owners[1]):
        owner.commit(on("a"))
    assert Owner(topic).events == {"a": 10}


def test_with_transactions_the_next_owner_writes_only_what_changed():
    Owner(topic := {}).commit(on("a", "b"))
    assert written(Owner(topic).commit(on("a"))) == {(None, 2)}
    assert Owner(topic).events == {"a": 10, "b": 5}


@both_guarantees
def test_a_change_of_guarantee_starts_an_epoch(transactional):
    Owner(topic := {}, transactional=not transactional).commit(on("a", "b"))
    Owner(topic, transactional=transactional).commit(on("a"))
    assert ({json.loads(key)[3] for key in topic}, Owner(topic).events) == ({2}, {"a": 10, "b": 5})


def old_topic(name):
    rows = json.loads((Path(__file__).parent / "state_topics" / f"{name}.json").read_text())
    latest = {key.encode(): value and base64.b64decode(value) for key, value in rows}
    return {key: value for key, value in latest.items() if value}


OLD_TOPICS = ["v1-exactly_once", "v1-at_least_once", "v2-exactly_once", "v2-at_least_once"]


@both_guarantees
@pytest.mark.parametrize("name", OLD_TOPICS)
def test_the_first_commit_after_an_upgrade_leaves_no_record_of_the_old_format(transactional, name):
    flags = ("kafka.group_id=kept", "kafka.topics.events=kept")
    Owner(topic := old_topic(name), *flags, transactional=transactional).commit(on("first", count=1))
    assert {value[value.index(b"BMRK") :][:6] for value in topic.values()} == {b"BMRK\x00\x03"}
    counts = {name: pair_counts(board) for name, board in Owner(topic, *flags).engine.boards.items()}
    assert counts == {"first": recount(votes(50) + votes(1)), "second": recount(votes(30, seed=1))}


@both_guarantees
@pytest.mark.parametrize("before", [*OLD_TOPICS, "this format"])
def test_a_commit_that_is_cut_short_anywhere_counts_whole_or_not_at_all(transactional, before, monkeypatch):
    """It has a snapshot in parts, a change, a board that goes and one that comes. An old format is migrated too."""
    monkeypatch.setattr("streamer.kafka.commit._MOST_RECORDS", 2)
    flags = ("kafka.group_id=kept", "kafka.topics.events=kept")
    if before == "this format":
        owner = Owner(start := {}, *flags, transactional=transactional)
        owner.commit(votes(50, board="first") + votes(30, seed=1, board="second"))
    else:
        start = old_topic(before)
    old = {"first": 50, "second": 30}
    assert pair_counts(Owner(start, *flags).engine.boards["first"]) == recount(votes(50))
    outcomes = []
    for lasts in range(100):
        owner = Owner(topic := copy(start), *flags, transactional=transactional, part_bytes=700)
        if before == "this format":
            owner.commit(on("first", "third", count=1))
            old = owner.events
        owner.commit(on("third", count=100) + on("first", "fourth", count=1), remove=["second"], lasts=lasts)
        after = Owner(topic, *flags, transactional=transactional)
        assert after.events in (old, owner.events)
        outcomes.append(after.events == owner.events)
        # What the crash left behind must not count later, nor stay.
        after.commit(on("first", count=1))
        assert Owner(topic, *flags).state == after.state
        assert set(topic) == set(map(msgspec.json.encode, after.store._live_keys()))
        if len(owner.link.sent) < lasts - 4:
            break
    assert outcomes == sorted(outcomes)
    assert (outcomes[0], outcomes[-1]) == (False, True)


def test_a_large_snapshot_is_spread_over_transactions(monkeypatch):
    monkeypatch.setattr("streamer.kafka.commit._MOST_BYTES", 3000)
    owner = Owner(topic := {}, part_bytes=1000)
    records = owner.commit(votes(2000, items=20))
    assert max(map(len, records.values())) == 1004
    assert owner.link.transactions > 3
    assert Owner(topic).state == owner.state


@both_guarantees
def test_a_board_that_goes_and_comes_back_has_none_of_its_past(transactional):
    owner = Owner(topic := {}, transactional=transactional)
    owner.commit(on("a", "b", "c", count=50))
    owner.commit(on("a", "b", "c", count=1))
    assert deleted(owner.commit(on("b", count=2), remove="ab")) == {("a", 1), ("b", 1)}
    assert Owner(topic).events == {"b": 2, "c": 51}
    owner.commit(on("a", count=3))
    assert Owner(topic).state == owner.state


def test_tasks_and_groups_that_share_a_partition_keep_apart():
    topic = {}
    for task in (1, 11):
        Owner(topic, task=task).commit(on(f"of {task}"))
    Owner(topic, "kafka.group_id=bumerank-streamer-2", task=1).commit(on("other"))
    assert [Owner(topic, task=task).events for task in (1, 11, 3)] == [{"of 1": 5}, {"of 11": 5}, {}]


@pytest.mark.parametrize("record", [("a", 1), (None, 2), (None, 3)], ids=["snapshot", "first commit", "later commit"])
@pytest.mark.parametrize(
    ("damage", "said"),
    [
        pytest.param(lambda value: None, "not all there", id="missing"),
        pytest.param(lambda value: value[:3], "not all there", id="no header"),
        pytest.param(lambda value: value[:9], "damaged", id="cut"),
        pytest.param(lambda value: b"\0\0\0\2" + value[4:], "not all there", id="a part missing"),
        pytest.param(lambda value: value[:-1] + bytes([value[-1] ^ 1]), "wrong checksum", id="flipped bit"),
    ],
)
def test_damage_is_refused(record, damage, said):
    owner = Owner(topic := {})
    for count in (50, 1, 1, 1):
        owner.commit(on("a", "b", count=count))
    (key,) = (key for key in topic if tuple(json.loads(key)[5:7]) == record)
    if value := damage(topic.pop(key)):
        topic[key] = value
    with pytest.raises(CheckpointError, match=said):
        Owner(topic)


def test_a_key_that_cannot_be_read_is_refused():
    Owner(topic := {}).commit(on("a"))
    topic[next(iter(topic))[:-4] + b"1]]"] = b"value"
    with pytest.raises(CheckpointError, match="key is damaged"):
        Owner(topic)
