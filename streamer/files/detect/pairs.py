"""Guesses for a file of pairs. Two sides alone are no evidence of who won, so each guess rests on a result."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import compress

from streamer.config.load import with_flags
from streamer.config.settings import Settings
from streamer.config.values import comparable, joined
from streamer.decode.layouts import Layout
from streamer.decode.outcomes import scores_in
from streamer.errors import BadEventError
from streamer.files.detect import words as known
from streamer.files.detect.outcomes import Guess, vocabulary
from streamer.files.detect.sample import Flags, Sample
from streamer.files.detect.sides import DECIDED, Pair, is_plainly_named, item_pairs, numbers_for
from streamer.files.detect.words import has, is_just, words

_WHOLE_MATCH = frozenset({"match", "game", "fight", "time", "ft", "team", "side", "model", "human", "overall"})
# Results of something else than the match.
_ASIDE = frozenset({"toss", "half", "halftime", "ht", "htr", "predicted", "prediction", "previous", "last", "expected"})
_TIES = frozenset({"tie", "ties", "draw", "draws", "tied", "drawn"})
_YES = frozenset({"1", "true", "yes", "y", "t"})
_TALLIES = frozenset({"wins", "win", "won", "winner", "votes", "count"})


def fields(**roles: str | None) -> Flags:
    return {f"input.fields.{role}": field for role, field in roles.items() if field}


def pair_guesses(sample: Sample, settings: Settings) -> Iterator[Guess]:
    pairs = item_pairs(sample)
    # A table that has both leaves its winner and loser empty for a tie.
    pairs = sorted(pairs[:6], key=lambda pair: (not is_plainly_named(pair), pair.kind in DECIDED))
    for pair in pairs:
        is_plain = is_plainly_named(pair) and pair is pairs[0]
        if pair.kind in DECIDED and (ties := ties_beside(sample, pair.first, pair.second)):
            yield from [Guess(ties[1], is_sure=False)] * bool(ties[1])
        elif pair.kind in DECIDED:
            is_sure = is_plain and "winner" in words(pair.first) and not _has_ties(sample)
            yield Guess(fields(winner=pair.first, loser=pair.second), is_sure)
        else:
            yield from (Guess(flags, is_sure and is_plain) for flags, is_sure in _results(sample, settings, pair))


def ties_beside(sample: Sample, winner: str, loser: str) -> tuple[str, Flags] | None:
    """A column by which some rows with a winner and a loser were ties, and the flags that read them so, if any do."""
    sides, is_decided = (
        fields(a=winner, b=loser),
        [None not in row for row in zip(*map(sample.values, (winner, loser)), strict=True)],
    )
    if scores := numbers_for(sample, (winner, loser), known.SCORES):
        rows = list(compress(zip(*map(sample.numeric, scores), strict=True), is_decided))
        if any(one == other is not None for one, other in rows):
            # A winner on penalties has an equal score too, but one with less shows that these are not the result.
            fit = all(one is not None and other is not None and one >= other for one, other in rows)
            return scores[0], sides | fields(score_a=scores[0], score_b=scores[1]) if fit else {}
    for path in sample.paths:
        is_flag, is_result = is_just(path, _TIES), is_just(path, known.RESULTS, _WHOLE_MATCH)
        if path in (winner, loser) or not (is_flag or is_result):
            continue
        values = list(compress(sample.values(path), is_decided))
        said = dict.fromkeys(comparable(each) for each in values if isinstance(each, str | int | float))
        # A number beyond 1 is a place in a tournament's draw, or a count.
        if (ties := [word for word in said if word in (_YES if is_flag else _TIES | {"d"})]) and not (
            is_flag and "2" in said
        ):
            others = [word for word in said if word not in ties]
            flags = (
                sides | fields(outcome=path) | {"input.outcomes.tie": joined(ties), "input.outcomes.a": joined(others)}
            )
            fit = len(others) == 1 and None not in values
            return path, flags if fit else {}
    return None


def _has_ties(sample: Sample) -> bool:
    return any(is_just(path, _TIES) for path in sample.paths)


def _results(sample: Sample, settings: Settings, pair: Pair) -> Iterator[Guess]:
    sides, others = fields(a=pair.first, b=pair.second), [path for path in sample.paths if path not in pair[:2]]
    wanted = known.RESULTS | known.WINS | ({"rating"} if pair.kind == "opponent" else set())
    named = [path for path in others if has(path, wanted) and not has(path, _ASIDE)]
    plain = [path for path in named if is_just(path, known.RESULTS, _WHOLE_MATCH)]
    outcomes = {path: guess for path in named[:12] if (guess := _outcome(sample, settings, pair, path))}
    tallies = numbers_for(sample, pair[:2], _TALLIES)
    counts = sides | _counts(sample, tallies) if tallies else None

    rivals = [path for path in outcomes if path in plain]
    for path in rivals:
        yield Guess(outcomes[path].flags, outcomes[path].is_sure and len(rivals) == 1)
    if counts and _is_one_hot(sample, list(counts.values())[2:]):
        yield Guess(counts, is_sure=True)
    if scores := numbers_for(sample, pair[:2], known.SCORES):
        yield Guess(sides | fields(score_a=scores[0], score_b=scores[1]), is_sure=False)
    # In a list of games, columns of wins are each team's record so far.
    met = list(zip(*map(sample.values, pair[:2]), strict=True))
    if counts and len(set(map(str, met))) == len(met) and not any("date" in words(path) for path in others):
        yield Guess(counts, is_sure=False)
    for path in others:
        if is_just(path, known.SCORES | known.RESULTS, _WHOLE_MATCH) and _holds_scores(sample, path):
            # A score reads in the order of the columns.
            first, second = pair[:2] if pair.kind == "opponent" else sorted(pair[:2], key=sample.paths.index)
            yield Guess(fields(a=first, b=second, score=path), is_sure=False)
    if len(outcomes) == 1:
        yield from (Guess(guess.flags, is_sure=False) for guess in outcomes.values())


def _outcome(sample: Sample, settings: Settings, pair: Pair, path: str) -> Guess | None:
    flags = fields(a=pair.first, b=pair.second, outcome=path)
    values = vocabulary(sample, with_flags(settings, flags), Layout("outcome", (*pair[:2], path))) or Guess({}, True)
    if not sample.tried(with_flags(settings, flags | values.flags)).works:
        return None
    # Values that speak for themselves are worked out again on each run.
    return Guess(flags if values.is_sure else flags | values.flags, values.is_sure)


def _counts(sample: Sample, tallies: tuple[str, str]) -> Flags:
    ties = [path for path in sample.paths if is_just(path, _TIES, _TALLIES | {"n"}) and sample.is_numeric(path)]
    return fields(wins_a=tallies[0], wins_b=tallies[1], ties=ties[0] if ties else None)


def _is_one_hot(sample: Sample, paths: list[str]) -> bool:
    rows = zip(*map(sample.numeric, paths), strict=True)
    return all(sorted(each or 0 for each in row) == [0] * (len(row) - 1) + [1] for row in rows)


def _holds_scores(sample: Sample, path: str) -> bool:
    for value in sample.filled(path)[:20]:
        with suppress(BadEventError):
            return bool(scores_in(value, path))
    return False
