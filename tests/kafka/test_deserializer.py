"""Records with no event or with several, from a poll to a slice of it. No broker is needed."""

from types import SimpleNamespace

from streamer.kafka.consumer import RecordSlice, TimestampMerge
from streamer.kafka.deserializer import Deserializer
from tests.support.database import change
from tests.support.helpers import as_lines, settings_of


def test_a_record_may_have_no_event_or_several():
    counts = [(2, 1), (0, 0), (0, 4), (-1, 0)]
    values = [*as_lines({"a": "x", "b": "y", "wins_a": won, "wins_b": lost} for won, lost in counts), None]
    records = SimpleNamespace(values=values, times=lambda: [1] * 5, has_header=lambda *_: False)
    fetched = Deserializer(settings_of("input.fields.wins_a=wins_a"), 1).deserialize(records)
    assert (fetched.decoded.indices.tolist(), fetched.decoded.batch.events.weights.tolist()) == ([0, 0, 2], [2, 1, 4])
    first, second = RecordSlice(fetched, 0, 2), RecordSlice(fetched, 2, 3)
    assert (first.without_result, first.faults, first.tombstones) == (1, [], 0)
    assert (second.without_result, [index for index, _ in second.faults], second.tombstones) == (0, [3], 1)


def test_the_merge_never_parts_the_events_of_one_record():
    def poll(partition, records):
        values = as_lines(records)
        polled = SimpleNamespace(partition=partition, values=values, times=lambda: [1] * len(values))
        polled.has_header = lambda *_: False
        merge.add(deserializer.deserialize(polled))

    def vote(time):
        return {"id": time, "winner": "a", "loser": "b", "ts": time}

    merge, deserializer = TimestampMerge([0, 1]), Deserializer(settings_of("input.envelope=debezium"), 2)
    # The undo has the old row's time, which is before all of the other partition, and the new vote is after it.
    poll(0, [change("u", vote(10), vote(90)), change("c", after=vote(91))])
    poll(0, [change("c", after=vote(92)), change("c", after=vote(93))])
    poll(1, [change("c", after=vote(50))])
    poll(1, [change("c", after=vote(51)), change("c", after=vote(52))])
    assert [(each.start, each.stop) for each in merge.take([]).slices] == [(0, 2), (0, 1)]
