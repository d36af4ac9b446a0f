"""Records with no event or with several, from a poll to a slice of it. No broker is needed."""

from types import SimpleNamespace

from streamer.kafka.clients.interface import Partition
from streamer.kafka.consumer import RecordSlice, TimestampMerge
from streamer.kafka.deserializer import Deserializer
from tests.support.database import change
from tests.support.helpers import as_lines, settings_of


def polled(values, partition=0):
    return SimpleNamespace(
        partition=Partition("votes", partition),
        values=values,
        times=lambda: [1] * len(values),
        has_header=lambda *_: False,
    )


def test_a_record_may_have_no_event_or_several():
    counts = [(2, 1), (0, 0), (0, 4), (-1, 0)]
    values = [*as_lines({"a": "x", "b": "y", "wins_a": won, "wins_b": lost} for won, lost in counts), None]
    fetched = Deserializer(settings_of("input.fields.wins_a=wins_a"), 1).deserialize(polled(values))
    assert (fetched.decoded.indices.tolist(), fetched.decoded.batch.events.weights.tolist()) == ([0, 0, 2], [2, 1, 4])
    first, second = RecordSlice(fetched, 0, 2), RecordSlice(fetched, 2, 3)
    assert (first.without_result, first.faults, first.tombstones) == (1, [], 0)
    assert (second.without_result, [index for index, _ in second.faults], second.tombstones) == (0, [3], 1)


def test_the_merge_never_parts_the_events_of_one_record():
    def poll(partition, records):
        merge.add(deserializer.deserialize(polled(as_lines(records), partition)))

    def vote(time):
        return {"id": time, "winner": "a", "loser": "b", "ts": time}

    merge = TimestampMerge([Partition("votes", 0), Partition("votes", 1)])
    deserializer = Deserializer(settings_of("input.envelope=debezium"), 2)
    # The undo has the old row's time, which is before all of the other partition, and the new vote is after it.
    poll(0, [change("u", vote(10), vote(90)), change("c", after=vote(91))])
    poll(0, [change("c", after=vote(92)), change("c", after=vote(93))])
    poll(1, [change("c", after=vote(50))])
    poll(1, [change("c", after=vote(51)), change("c", after=vote(52))])
    assert [(each.start, each.stop) for each in merge.take([]).slices] == [(0, 2), (0, 1)]


def test_changes_that_are_read_without_their_envelope_draw_one_warning(caplog):
    deserializer = Deserializer(settings_of("input.fields.winner=after.winner", "input.fields.loser=after.loser"), 1)
    for _ in range(2):
        deserializer.deserialize(polled([None, *as_lines([change("c", after={"winner": "a", "loser": "b"})])]))
    assert caplog.text.count("topic votes: the records look like Debezium's") == 1
