"""`Voters.take_back`, held against voters who never saw the votes that are taken back."""

import numpy as np
import pytest

from streamer.engine.events import GONE, Events, hashed
from streamer.engine.state.saved import Saved
from streamer.engine.voters import history
from streamer.engine.voters.damping import WEIGHT
from streamer.engine.voters.voters import Voters
from tests.support.crowds import VOTERS
from tests.support.helpers import settings_of

SIZE, START = 8, 1_700_000_000_000
KEYS = np.array([hashed(str(item)) for item in range(SIZE)])


def vote(items, voter, second, levels=None, weight=1.0):
    columns = [0, len(items)], items, levels or range(len(items)), [weight], [START + 1000 * second], [0]
    return Events(*map(np.array, columns)).with_optional(voters=np.array([hashed(voter) if voter else 0]))


def honest(count, length=2, seed=0):
    draw = np.random.default_rng(seed)
    shown = [draw.permutation(SIZE)[:length] for _ in range(count)]
    rankings = [items[(items / 3 - draw.gumbel(size=length)).argsort()] for items in shown]
    return [vote(items, f"v{draw.integers(80)}", second) for second, items in enumerate(rankings)]


def stuffed(count, second, voter="bot", length=2):
    return [vote([7, *((at + np.arange(length - 1)) % 4)], voter, second, weight=2.0) for at in range(count)]


class Counted:
    """Drives `Voters` as a board does."""

    def __init__(self, votes, *flags):
        self.settings = settings_of(VOTERS, "input.fields.undo=undo", *flags)
        self.voters, self.events, self.votes, self.kept = Voters(self.settings), 0, [], []
        self.add(votes)

    def add(self, votes):
        events = Events.joined(votes)
        _, weighed = self.voters.weigh(events, KEYS, self.events)
        self.voters.count(events, SIZE, weighed, self.events)
        self.events += len(votes)
        self.votes += votes
        self.kept += weighed[WEIGHT].tolist()
        return weighed[WEIGHT]

    def undo(self, indices, undo=None):
        for index in indices:
            self.voters.take_back(undo or self.votes[index], KEYS, len(self.votes) - index, self.kept[index])
            self.events += 1

    def restart(self, **changes):
        saved, self.voters = Saved(self.voters.save(SIZE) | changes), Voters(self.settings)
        self.voters.load(saved, SIZE)

    def view(self):
        return self.voters.records.view(SIZE)


@pytest.mark.parametrize("length", [2, 4])
@pytest.mark.parametrize("voter", ["bot", "v3", None])
@pytest.mark.parametrize("flag", ["window=", "voters.damping=0", "window.half_life=300s", "window.time=600s"])
def test_votes_that_are_taken_back_leave_the_same_records_and_the_same_weights_for_later_ones(flag, voter, length):
    log = honest(900, length)
    plain, undone = Counted(log[:600], flag), Counted(log[:600] + stuffed(200, 599, voter, length), flag)
    assert not np.allclose(undone.view().likeness, plain.view().likeness, rtol=0.1)
    undone.restart()
    undone.undo(reversed(range(600, 800)))
    later = log[600:] + stuffed(20, 899, voter or "bot", length)
    assert undone.add(later) == pytest.approx(plain.add(later))
    assert undone.view().likeness == pytest.approx(plain.view().likeness)
    assert undone.view().report == plain.view().report


@pytest.mark.parametrize("flag", ["window=", "window.half_life=900", "window.events=2000", "window.half_life=700s"])
def test_a_bot_among_honest_votes_is_taken_back_as_far_as_it_has_not_faded(flag):
    log = honest(2000)
    places = range(500, 1500, 5)
    for place in places:
        log[place] = stuffed(1, place)[0]
    plain = Counted([each for place, each in enumerate(log) if place not in places], flag, "voters.damping=0")
    undone = Counted(log, flag, "voters.damping=0")

    def design_effect(counted):
        squares, expected, _ = counted.view().likeness.sum(axis=0)
        return squares / expected

    assert design_effect(undone) > 1.5 * design_effect(plain)
    undone.undo(places)
    assert design_effect(undone) == pytest.approx(design_effect(plain), rel=0.05)
    report = undone.view().report
    assert (report.count, report.unusual, report.weight_kept) == (80, [], 1)


def test_an_undo_ages_no_vote():
    log, flag = honest(600), "window.half_life=100"
    undone, standing = Counted(log[:500], flag), Counted(log[:500], flag)
    for each in (undone, standing):
        each.add([vote([0], None, 499)] * 300)
    undone.undo(range(500, 800))
    undone.restart()
    assert undone.add(log[500:]).tolist() == standing.add(log[500:]).tolist()


def test_an_undo_may_list_tied_items_in_another_order():
    log, levels = honest(300), [0, 0, 1, 1]
    plain, undone = Counted(log), Counted([*log, vote([7, 0, 1, 6], "v1", 299, levels)])
    undone.undo([300], vote([0, 7, 6, 1], "v1", 299, levels))
    assert undone.view().likeness == pytest.approx(plain.view().likeness)


def test_an_item_that_is_gone_takes_nothing_from_another():
    log = honest(300)
    undone = Counted([*log, vote([0, 1], "v1", 299)])
    undone.undo([300], vote([0, GONE], "v1", 299))
    others = np.arange(SIZE) != 1
    assert undone.view().likeness[others] == pytest.approx(Counted(log).view().likeness[others])


def test_taking_back_every_vote_leaves_nobody():
    counted = Counted(honest(100) + stuffed(50, 99), "window.half_life=70")
    counted.undo(range(150))
    counted.restart()
    assert (counted.view().report.count, counted.view().likeness.any()) == (0, False)
    lone = [vote(each.items, "lone", 100) for each in honest(300)]
    assert counted.add(lone).sum() > 290


def test_a_vote_that_is_not_remembered_stays(monkeypatch):
    monkeypatch.setattr(history, "MOST_ODDS", 0)
    counted = Counted(honest(100, length=4), "input.undo_horizon=100")
    before = counted.view().likeness
    counted.undo([49])
    assert (counted.view().likeness == before).all()
    counted.undo([50])
    after = counted.view().likeness
    assert (after != before).any()
    counted.restart(history=None)
    counted.undo([99])
    assert (counted.view().likeness == after).all()
