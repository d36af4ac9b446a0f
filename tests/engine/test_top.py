import msgspec
import pytest
from msgspec.structs import replace

from streamer.engine.engine import Engine
from streamer.engine.messages import BucketUpdate, DistortionChange, DriftAlert, Mover, Truncated, encode
from streamer.engine.update.top import fitted, top_of
from tests.support.current_lists import with_current
from tests.support.helpers import feed, settings_of, votes


@pytest.fixture(scope="module")
def update():
    """Of two groups that never met, with moves since the last regular update."""
    engine = Engine(settings_of())
    feed(engine, votes(300, items=12))
    feed(engine, votes(400, items=14, seed=1) + [{"ranking": ["é", "item-x", "item-y"]}] * 20)
    update = engine.boards["default"].update("end")
    placed = [each.item for each in update.items if each.placed]
    # The first two are idle, and the rest are in reverse.
    return with_current(update, placed[:1:-1])


@pytest.mark.parametrize("count", [0, 1, 5, 16])
def test_every_list_has_the_same_first_items_and_the_figures_stay(update, count):
    top, first = top_of(update, count), update.median.order[:count]
    assert top.truncated == Truncated(count, 17)
    assert top.median.order == [each.item for each in top.items] == first
    for cut, whole in ((top.buckets, update.buckets), (top.tiers, update.tiers)):
        assert [item for group in cut.order for item in group] == first
        assert cut.order[:-1] == whole.order[: max(len(cut.order) - 1, 0)]
        assert cut.distortion == whole.distortion
    assert {item for group in top.coverage.separate_groups for item in group} == set(first)
    for cut, whole in ((top.changes, update.changes), (top.tier_changes, update.tier_changes)):
        assert cut.items == [move for move in whole.items if move.item in first]
    assert (top.id, top.events, top.median.risk) == (update.id, update.events, update.median.risk)
    assert top_of(top_of(update, 16), count) == top


@pytest.mark.parametrize("count", [0, 1, 5, 9, 16])
def test_the_top_of_the_current_order_comes_with_its_entries_once_each(update, count):
    top = msgspec.json.decode(encode(top_of(update, count)), type=BucketUpdate)
    assert top.current.order == update.current.order[:count]
    wanted = {*top.median.order, *top.current.order}
    assert top.items + top.current.truncated.items == [each for each in update.items if each.item in wanted]
    assert (top.current.truncated.total, top.current.truncated.idle) == (len(update.current.order), 2)
    steady = top_of(replace(update, current=None), count)
    assert replace(top, current=None) == steady


def test_no_list_of_the_message_is_overlooked(update):
    assert b'"item-' not in encode(top_of(update, 0))


def test_what_fits_is_left_whole(update):
    assert top_of(update, 17) is fitted(update, len(encode(update))) is update
    assert update.truncated is None


@pytest.mark.parametrize("count", [0, 1, 9, 16])
def test_the_longest_top_that_fits_is_chosen(update, count):
    room = len(encode(top_of(update, count)))
    assert fitted(update, room) == top_of(update, count)
    assert fitted(update, room - 1) == top_of(update, max(count - 1, 0))


@pytest.mark.parametrize(("room", "listed"), [(6000, 3), (1500, 0), (500, 0)])
def test_an_alert_loses_movers_and_then_the_end_of_its_sentence(room, listed):
    movers = [Mover(f"{number}{'é' * 500}", "up", 2, 1) for number in range(20)]
    change = DistortionChange(1.0, 2.0)
    alert = DriftAlert(1, "default", "id", 9, None, "item", "auto", 1, None, change, movers, 'é"' * 500)
    cut = fitted(alert, room)
    assert len(encode(cut)) <= room
    assert (cut.items, cut.truncated) == (movers[:listed], Truncated(listed, 20))
    assert cut.message[:9] == alert.message[:9]
