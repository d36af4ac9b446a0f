import json
import signal

import pytest

from streamer.engine.checkpoint import encode_boards
from streamer.engine.engine import Engine
from streamer.kafka.clients.admin import connected
from tests.support.helpers import feed, run_process, timed, votes
from tests.support.rig import wait_for

pytestmark = pytest.mark.kafka


def stored_names(rig):
    latest = {record.key(): record.value() for record in rig.read("state")}
    return {json.loads(key)[5] for key, value in latest.items() if value} - {None}


@pytest.mark.parametrize(
    "flags",
    [
        ("kafka.sharding=none", "kafka.client=confluent"),
        ("kafka.sharding=by_key", "kafka.client=kafka-python", "kafka.guarantee=at_least_once"),
    ],
    ids=["none", "by_key"],
)
def test_reset_discards_the_named_boards_and_keeps_the_rest(rig, cli, flags):
    rig.flags += flags
    rig.create(partitions=2)
    names = ["a", "b", "c", "d"]
    rig.send([vote | {"vote": at} for name in names for at, vote in enumerate(votes(25, board=name))], keyed=True)
    service = rig.start("input.fields.id=vote")
    rig.reaches(dict.fromkeys(names, 25))

    def reset(*arguments):
        # Without the service's input.fields.id, which must not cost the other boards their ids.
        return cli("reset", *arguments, *rig.arguments())

    def kept():
        boards = rig.stored_boards("input.fields.id=vote")
        with connected(rig.settings().kafka) as cluster:
            return encode_boards([boards["b"], boards["c"]]), cluster.committed()

    assert "still has 1 instance" in reset("--board", "a", "--yes").err
    service.end()
    before, published = kept(), len(rig.messages())
    assert reset("--board", "a").status == reset("--board", "a", "--skip-backlog", "--yes").status == 2
    unknown = reset("--board", "a", "--board", "z", "--yes")
    assert (unknown.status, "nothing was changed" in unknown.err, "no board 'z'" in unknown.err) == (1, True, True)
    assert (stored_names(rig), len(rig.messages())) == (set(names), published)

    assert reset("--board", "a", "--board", "d", "--board", "a", "--yes").status == 0
    gone = sorted((each["board"], each["type"], each["reason"], each["events"]) for each in rig.messages()[published:])
    assert gone == [("a", "board_gone", "reset", 25), ("d", "board_gone", "reset", 25)]
    assert rig.read("updates")[-1].key() in (b"a", b"d")
    assert (stored_names(rig), kept()) == ({"b", "c"}, before)

    rig.send(votes(3, board="a") + votes(1, board="b"), keyed=True)
    rig.start("input.fields.id=vote")
    wait_for(lambda: [rig.latest()[name]["events"] for name in "ab"] == [3, 26], "the updates")
    watched = run_process("watch", "--once", "--json", "--board", "a", *rig.arguments()).messages
    assert [(each["type"], each["events"]) for each in watched[-2:]] == [("board_gone", 25), ("bucket_update", 3)]


def test_a_board_expires_with_its_state_and_the_clock_outlives_a_kill(rig):
    rig.flags.append("boards.expire_after=100s")
    rig.create()
    log = timed(votes(15, board="old") + votes(120, board="busy") + votes(10, board="old"))
    rig.send(log[:90])
    service = rig.start()
    rig.reaches({"old": 15, "busy": 75})
    service.end(signal.SIGKILL)
    rig.send(log[90:135])
    rig.start()
    wait_for(lambda: rig.latest()["old"]["type"] == "board_gone", "the expiry")
    assert stored_names(rig) == {"busy"}
    rig.send(log[135:])
    wait_for(lambda: rig.latest()["old"]["events"] == 10, "its return")
    expected = json.loads(json.dumps(feed(Engine(rig.settings()), log)))
    assert [each for each in rig.messages() if each.get("trigger") != "pending"] == expected


def test_a_full_reset_says_which_boards_are_gone_and_a_refused_one_changes_nothing(each_rig, cli, log_file, tmp_path):
    rig, kept = each_rig, tmp_path / "kept"
    rig.create(partitions=2)
    assert cli("replay", log_file(votes(5, board="b")), "--save", kept).status == 0
    rig.send(votes(20, board="a") + votes(10, board="b"))
    service = rig.start()
    rig.reaches({"a": 20, "b": 10})

    def stored():
        with connected(rig.settings().kafka) as cluster:
            names = {name for name in cluster.topic_names() if name.startswith(rig.name)}
            return names, cluster.committed(), cluster.committed(unlisted=True), len(rig.read("state"))

    def reset(*arguments, flags=()):
        return cli("reset", "--yes", *arguments, *rig.arguments(*flags))

    def gone():
        return [(each["board"], each["events"]) for each in rig.messages() if each["type"] == "board_gone"]

    new_state = f"kafka.topics.state={rig.topic('stat')}"
    assert "still has 1 instance" in reset(flags=[new_state]).err
    assert service.end() == 0
    before = stored()
    mistyped = reset(flags=[f"kafka.topics.events={rig.topic('event')}"])
    assert (mistyped.status, "nothing was changed: topic" in mistyped.err) == (1, True)
    assert reset("--board", "a", flags=[new_state]).status == 1
    assert reset("--load", kept, flags=[new_state, "kafka.sharding=by_key", "kafka.check_partitions=false"]).status == 2
    assert (stored(), gone(), rig.topic("stat") in before[0]) == (before, [], False)

    assert reset("--load", kept).status == 0
    assert gone() == [("a", 20)]
    # A board that cannot be opened is still named.
    (snapshot,) = {each.key() for each in rig.read("state")[-3:] if json.loads(each.key())[5] == "b"}
    rig.send([b"damaged"], role="state", key=snapshot)
    assert reset().status == 0
    assert (gone(), stored_names(rig)) == ([("a", 20), ("b", 0)], set())
