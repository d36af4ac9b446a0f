"""Guesses for a file of pairs. Two sides alone are no evidence of who won, so each guess rests on a result."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import compress
from typing import NamedTuple

from streamer.config.load import with_flags
from streamer.config.settings import Settings
from streamer.config.values import comparable, joined
from streamer.decode.layouts import Layout
from streamer.decode.outcomes import scores_in
from streamer.errors import BadEventError
from streamer.files.detect import words as known
from streamer.files.detect.outcomes import vocabulary
from streamer.files.detect.sample import Flags, Guess, Sample, field_flags
from streamer.files.detect.sides import DECIDED, ColumnPair, is_plainly_named, item_pairs, numbers_for
from streamer.files.detect.words import has, is_just, words

_WHOLE_MATCH = frozenset({"match", "game", "fight", "time", "ft", "team", "side", "model", "human", "overall"})
# Results of something else than the match.
_ASIDE = frozenset({"toss", "half", "halftime", "ht", "htr", "predicted", "prediction", "previous", "last", "expected"})
_TIES = frozenset({"tie", "ties", "draw", "draws", "tied", "drawn"})
_TALLIES = frozenset({"wins", "win", "won", "winner", "votes", "count"})


class TieColumn(NamedTuple):
    """A column by which some rows that have a winner and a loser were ties."""

    path: str
    flags: Flags
    """Those that read the ties as such. Empty if none would."""


def pair_guesses(sample: Sample, settings: Settings) -> Iterator[Guess]:
    pairs = item_pairs(sample)
    # A table that has both leaves its winner and loser empty for a tie.
    pairs = sorted(pairs[:6], key=lambda pair: (not is_plainly_named(pair), pair.kind in DECIDED))
    for pair in pairs:
        is_plain = is_plainly_named(pair) and pair is pairs[0]
        if pair.kind not in DECIDED:
            yield from (Guess(guess.flags, guess.is_sure and is_plain) for guess in _results(sample, settings, pair))
            continue
        ties = ties_beside(sample, pair.first, pair.second)
        if not ties:
            has_tie_column = any(is_just(path, _TIES) for path in sample.paths)
            is_sure = is_plain and "winner" in words(pair.first) and not has_tie_column
            yield Guess(field_flags(winner=pair.first, loser=pair.second), is_sure)
        elif ties.flags:
            yield Guess(ties.flags, is_sure=False)


def ties_beside(sample: Sample, winner: str, loser: str) -> TieColumn | None:
    sides = field_flags(a=winner, b=loser)
    is_decided = [None not in row for row in sample.rows((winner, loser))]
    scores = numbers_for(sample, (winner, loser), known.SCORES)
    if scores:
        rows = list(compress(zip(*map(sample.numeric, scores), strict=True), is_decided))
        if any(one is not None and one == other for one, other in rows):
            # A winner on penalties has an equal score too, but one with less shows that these are not the result.
            fit = all(one is not None and other is not None and one >= other for one, other in rows)
            return TieColumn(scores[0], sides | field_flags(score_a=scores[0], score_b=scores[1]) if fit else {})
    for path in sample.paths:
        is_flag, is_result = is_just(path, _TIES), is_just(path, known.RESULTS, _WHOLE_MATCH)
        if path in (winner, loser) or not (is_flag or is_result):
            continue
        values = list(compress(sample.values(path), is_decided))
        seen = dict.fromkeys(comparable(value) for value in values if isinstance(value, str | int | float))
        if is_flag and "2" in seen:
            # It is a place in a tournament's draw, or a count.
            continue
        tie_words = known.YES if is_flag else (*_TIES, "d")
        ties, others = [word for word in seen if word in tie_words], [word for word in seen if word not in tie_words]
        if ties:
            meanings = {"input.outcomes.tie": joined(ties), "input.outcomes.a": joined(others)}
            fit = len(others) == 1 and None not in values
            return TieColumn(path, sides | field_flags(outcome=path) | meanings if fit else {})
    return None


def _results(sample: Sample, settings: Settings, pair: ColumnPair) -> Iterator[Guess]:
    """The ways in which the other columns may say who won, the likeliest first."""
    sides = field_flags(a=pair.first, b=pair.second)
    others = [path for path in sample.paths if path not in pair.columns]
    wanted = known.RESULTS | known.WINS | ({"rating"} if pair.kind == "opponent" else set())
    named = [path for path in others if has(path, wanted) and not has(path, _ASIDE)]
    outcomes = {}
    for path in named[:12]:
        guess = _outcome(sample, settings, pair, path)
        if guess:
            outcomes[path] = guess
    counts = _count_flags(sample, pair)
    scores = numbers_for(sample, pair.columns, known.SCORES)

    plainly_named = [guess for path, guess in outcomes.items() if is_just(path, known.RESULTS, _WHOLE_MATCH)]
    for guess in plainly_named:
        yield Guess(guess.flags, guess.is_sure and len(plainly_named) == 1)
    if counts and _is_one_hot(sample, counts.values()):
        yield Guess(sides | counts, is_sure=True)
    if scores:
        yield Guess(sides | field_flags(score_a=scores[0], score_b=scores[1]), is_sure=False)
    # In a list of games, columns of wins are each team's record so far. Such a list has dates, or repeats a pair.
    meetings = list(map(str, sample.rows(pair.columns)))
    if counts and len(set(meetings)) == len(meetings) and not any("date" in words(path) for path in others):
        yield Guess(sides | counts, is_sure=False)
    for path in others:
        if is_just(path, known.SCORES | known.RESULTS, _WHOLE_MATCH) and _holds_scores(sample, path):
            # A score reads in the order of the columns.
            first, second = pair.columns if pair.kind == "opponent" else sorted(pair.columns, key=sample.paths.index)
            yield Guess(field_flags(a=first, b=second, score=path), is_sure=False)
    if len(outcomes) == 1:
        yield from (Guess(guess.flags, is_sure=False) for guess in outcomes.values())


def _outcome(sample: Sample, settings: Settings, pair: ColumnPair, path: str) -> Guess | None:
    flags = field_flags(a=pair.first, b=pair.second, outcome=path)
    layout = Layout("outcome", (*pair.columns, path))
    values = vocabulary(sample, with_flags(settings, flags), layout) or Guess({}, is_sure=True)
    if not sample.tried(with_flags(settings, flags | values.flags)).works:
        return None
    # Values that speak for themselves are worked out again on each run.
    return Guess(flags if values.is_sure else flags | values.flags, values.is_sure)


def _count_flags(sample: Sample, pair: ColumnPair) -> Flags:
    """For the columns that count each side's wins, and the ties. Empty if there are none."""
    tallies = numbers_for(sample, pair.columns, _TALLIES)
    if not tallies:
        return {}
    ties = [path for path in sample.paths if is_just(path, _TIES, _TALLIES | {"n"}) and sample.is_numeric(path)]
    return field_flags(wins_a=tallies[0], wins_b=tallies[1], ties=ties[0] if ties else None)


def _is_one_hot(sample: Sample, paths: Iterable[str]) -> bool:
    return all(list(filter(None, row)) == [1] for row in zip(*map(sample.numeric, paths), strict=True))


def _holds_scores(sample: Sample, path: str) -> bool:
    for value in sample.filled(path)[:20]:
        with suppress(BadEventError):
            return bool(scores_in(value, path))
    return False
