"""Current ratings under undos, late events, wrong dates, stuffers, aliases and restarts."""

import numpy as np
import pytest

from streamer.decode.values import HEAVIEST, LIGHTEST
from streamer.engine.board import Board
from streamer.engine.checkpoint import decode_boards, encode_boards
from streamer.engine.current import replayable
from streamer.engine.engine import Engine
from streamer.engine.state.envelope import decode_state, encode_state
from streamer.errors import CheckpointError
from tests.current.test_list_of_today import agreement, last, scores_of
from tests.support.helpers import alerts_in, feed, last_updates, messages_of, settings_of, updates_in
from tests.support.matches import name_of, simulate
from tests.support.restarts import with_restarts
from tests.support.walks import NO_SCHEDULE, records_of, walk

UNDOS = "input.fields.undo=undo"
YEAR = 365 * 86_400


@pytest.fixture(scope="module")
def league():
    matches, strengths = walk(0, 20, 3000, 0.01)
    log = records_of(matches)
    return log, last(log), strengths


def wins_of(item, count, **fields):
    rivals = [name_of(rival) for rival in range(20) if name_of(rival) != item]
    return [{"winner": item, "loser": rivals[row % 19], **fields} for row in range(count)]


def undone(log):
    return [record | {"undo": True} for record in log]


def test_an_undo_takes_its_event_back_exactly(league):
    log, update, _ = league
    wrong = [{"winner": update["current"]["order"][-1], "loser": update["current"]["order"][0], "ts": log[2900]["ts"]}]
    with_wrong = [*log[:2900], *wrong, *log[2900:]]
    assert np.abs(scores_of(last(with_wrong)) - scores_of(update)).max() > 5
    assert scores_of(last([*with_wrong, *undone(wrong)], UNDOS)) == pytest.approx(scores_of(update), abs=1e-5)


def test_undoing_a_flood_also_takes_back_the_jump_that_its_alert_made():
    log = records_of(simulate(np.random.default_rng(0), np.linspace(1, -1, 20), 5000))
    flood = wins_of(name_of(19), 150, ts=log[-1]["ts"])
    messages = messages_of([*log, *flood], NO_SCHEDULE, UNDOS)
    assert alerts_in(messages)
    assert messages[-1]["current"]["order"][0] == name_of(19)
    assert last([*log, *flood, *undone(flood)], UNDOS)["current"] is None


def test_an_undo_from_beyond_the_kept_events_leaves_the_ratings_as_they_are(league, monkeypatch):
    monkeypatch.setattr(replayable, "KEPT_APPEARANCES", 200)
    log, update, _ = league
    after = last([*log, *undone(log[-101:-100])], UNDOS)
    assert after["coverage"]["comparisons"] == len(log) - 1
    assert scores_of(after) == pytest.approx(scores_of(update), abs=1e-5)
    assert scores_of(last([*log, *undone(log[-100:-99])], UNDOS)) != pytest.approx(scores_of(update), abs=1e-2)


def test_results_of_long_ago_that_come_late_hardly_move_today(league):
    log, update, _ = league
    weakest = update["current"]["order"][-1]
    backfill = [*wins_of(weakest, 60, ts=log[0]["ts"]), *wins_of("long gone", 60, ts=log[0]["ts"])]
    after = last([*log, *backfill])
    assert after["current"]["leads"]
    assert after["current"]["order"] == update["current"]["order"]


def test_events_that_are_a_little_late_count_in_full(league):
    log, _, strengths = league
    swapped = [record for start in range(0, len(log), 10) for record in log[start : start + 10][::-1]]
    update = last(swapped)
    assert update["current"]["leads"]
    assert agreement(update, strengths) > 0.93


@pytest.mark.parametrize(
    ("row", "count", "shift"),
    [(2950, 2, 900 * YEAR), (2950, 2, -40 * YEAR), (500, 5, 900 * YEAR), (2400, 10, 20 * YEAR), (0, 40, 20 * YEAR)],
)
def test_wrong_dates_do_no_lasting_harm(league, row, count, shift):
    log, update, _ = league
    wrong = [record | {"ts": record["ts"] + shift} for record in log[row : row + count]]
    after = last([*log[:row], *wrong, *log[row + count :]])
    assert after["current"]["leads"]
    assert len(after["current"]["order"]) == 20
    assert np.abs(scores_of(after) - scores_of(update)).mean() < 30


def test_one_voter_cannot_stuff_the_list(league):
    log, update, _ = league
    voted = [record | {"voter": f"voter {row % 900}"} for row, record in enumerate(log)]
    weakest = update["current"]["order"][-1]
    stuffed = [*voted, *wins_of(weakest, 400, ts=log[-1]["ts"], voter="stuffer")]
    assert last(stuffed)["current"]["order"][0] == weakest
    assert weakest in last(stuffed, "input.fields.voter=voter")["current"]["order"][-4:]


def test_an_alias_that_is_set_later_keeps_the_rating_of_the_name_in_use(league):
    log, _, _ = league
    renamed = [
        {key: "old" if value == name_of(0) and row < 1500 else value for key, value in record.items()}
        for row, record in enumerate(log)
    ]
    feed(engine := Engine(settings_of(NO_SCHEDULE)), renamed)
    before = {each.item: each.current.score for each in engine.boards["default"].update("end").items}
    settings = settings_of(NO_SCHEDULE, f"items.aliases={{old: '{name_of(0)}'}}")
    merged = Engine(settings, decode_boards(encode_boards(engine.boards.values()), settings))
    after = {each.item: each.current.score for each in merged.boards["default"].update("end").items}
    del before["old"]
    assert after == pytest.approx(before)


def test_a_board_that_was_stored_without_ratings_starts_them_from_its_fit_and_knows_who_is_idle():
    matches, strengths = walk(0, 20, 3600, 0.01)
    log = [record for row, record in enumerate(records_of(matches)) if row < 1500 or name_of(3) not in record.values()]
    feed(old := Engine(settings_of(NO_SCHEDULE, "estimate.model=steady")), log[:2500])
    for model in ("moving", "auto"):
        settings = settings_of(NO_SCHEDULE, f"estimate.model={model}")
        engine = Engine(settings, decode_boards(encode_boards(old.boards.values()), settings))
        feed(engine, log[2500:2501])
        if model == "moving":
            first = engine.boards["default"].update("end")
            steady = {each.item: each.score for each in old.boards["default"].update("end").items}
            assert len(first.items) == 19
            assert np.corrcoef([(each.score, steady[each.item]) for each in first.items], rowvar=False)[0, 1] > 0.99
    feed(engine, log[2501:])
    update = last_updates(engine)[-1]
    assert update["current"]["leads"]
    assert name_of(3) not in update["current"]["order"]
    assert np.corrcoef(np.delete(scores_of(update), 3), np.delete(strengths, 3))[0, 1] > 0.9


@pytest.mark.parametrize(
    "flags",
    [
        (),
        (UNDOS, "input.fields.voter=voter"),
        (UNDOS, "window.events=150", "estimate.model=moving"),
        (UNDOS, "drift.restart_counts=true", "advice.pairs=2"),
    ],
    ids=" ".join,
)
def test_neither_cuts_nor_restarts_change_the_list(flags, monkeypatch):
    monkeypatch.setattr(replayable, "KEPT_APPEARANCES", 300)
    draw, log = np.random.default_rng(0), []
    for row, record in enumerate(records_of(walk(3, 8, 1200, 0.05, advantage=0.4)[0])):
        guest = {"b": f"guest {row}"} if row % 8 == 0 else {}
        log.append(record | guest | {"voter": f"voter {row % 300}", "weight": draw.choice([0.5, 1, 3]).item()})
        if UNDOS in flags and draw.random() < 0.05:
            log += undone([log[-draw.integers(1, min(len(log), 200) + 1)]])
    flags = (*flags, "recompute.every_events=100", "drift.events_between_false_alerts=1000")
    whole = messages_of(log, *flags)
    assert alerts_in(whole)
    assert whole[-1]["current"]
    messages, engine = with_restarts(log, flags, seed=0, longest=90)
    assert messages + last_updates(engine) == whole


@pytest.mark.parametrize(("section", "field"), [("item_filters", "variances"), ("item_pace", "games")])
def test_stored_ratings_that_do_not_fit_their_board_are_refused(league, section, field):
    feed(engine := Engine(settings_of(NO_SCHEDULE)), league[0][:100])
    state = engine.boards["default"].save()
    stored = state["current"]["ratings"][section]
    stored[field] = stored[field][:-1]
    with pytest.raises(CheckpointError, match=field):
        decode_state(encode_state(state), lambda saved: Board.load(saved, engine.settings))


@pytest.mark.parametrize("flag", ["estimate.prior=1e-6", "estimate.prior=1e6", "estimate.weights=importance"])
def test_extreme_input_leaves_ratings_that_can_be_shown_and_stored(flag):
    draw, log = np.random.default_rng(0), []
    for row in range(1500):
        names = [f"{item}" for item in np.sort(draw.choice(row // 50 + 6, draw.integers(1, 6), replace=False))]
        weight = draw.choice([1, 1, 1, LIGHTEST, HEAVIEST, 1e-6, 1e6]).item()
        ts = draw.choice([None, "0001-01-01", "9999-12-31", 1_600_000_000 + row, 1_600_000_000 + row])
        log.append({"ranking": names if row < 900 else names[::-1], "weight": weight, "ts": ts})
    flags = flag, "estimate.model=moving", "recompute.every_events=250"
    messages, _ = with_restarts(log, flags, seed=0, longest=300)
    for update in updates_in(messages):
        assert np.isfinite([each["score_interval"] for each in update["items"]]).all()
        assert np.isfinite(update["buckets"]["distortion_interval"]).all()
    assert len(updates_in(messages)) >= 6
