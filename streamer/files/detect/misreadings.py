"""Signs that a reading, though valid, is not what the file's author meant."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from streamer.advisory import advisory
from streamer.config.settings import Settings
from streamer.config.values import comparable, joined
from streamer.decode.forms import TIED
from streamer.decode.layouts import Layout, contest_fields
from streamer.decode.outcomes import scores_in
from streamer.decode.rankings import LAST
from streamer.decode.times import parse_time, proved_date_order
from streamer.errors import BadEventError
from streamer.files.detect import words as known
from streamer.files.detect.pairs import ties_beside
from streamer.files.detect.rankings import contest_keys, ranks_in, rows_by
from streamer.files.detect.sample import Flags, Sample, SampleReading, field_flags
from streamer.files.detect.sides import DECIDED, kinds_of, numbers_for
from streamer.files.detect.words import has, is_just
from streamer.files.stream.order import runs_backwards
from streamer.text import quoted

_TIMES = frozenset({"date", "timestamp", "datetime", "tstamp", "time", "created", "played", "ts", "day"})
_OF_THE_EVENT = frozenset(
    {"at", "on", "utc", "start", "end", "match", "game", "tourney", "race", "completion", "recorded"}
)
_COLOURS = frozenset({"white", "black"})
_SURE_COUNTS = known.COUNTS | {"votes", "wins"}
_OF_A_COUNT = frozenset({"game", "match", "battle", "comparison", "pair", "vote", "win", "row", "star", "nb", "won"})
_LOWER_IS_BETTER = frozenset({"time", "seconds", "ms", "strokes", "error", "loss", "order"})
# Seconds since 1970 before 1973 are likelier to be something else.
_FIRST_EPOCH_MS = 10**11


class Misreading(NamedTuple):
    """A suspected one."""

    text: str
    remedy: Flags
    """What mends it, if it is so."""
    is_likely: bool = True
    """Whether a hint should bring the remedy with it."""


def misreadings(sample: Sample, settings: Settings, reading: SampleReading) -> list[Misreading]:
    layout = reading.layout
    if layout is None:
        return []
    checks = (
        _ranks,
        _unranked,
        _contests,
        _weights,
        _boards,
        _counts,
        _rank_vectors,
        _listed_twice,
        _sides,
        _ties,
        _colours,
        _scores,
        _matrix,
        _order,
    )
    # A log may mix layouts, and each check is about the records of one.
    own = replace(reading, read=[record for record in reading.read if record.layout == layout])
    found: list[Misreading] = []
    for check in checks:
        with advisory(f"how the file is read ({check.__name__.lstrip('_')})"):
            found += check(sample, settings, own, layout)
    return found


class TimeColumn(NamedTuple):
    path: str
    times: list[int]


def time_column(sample: Sample) -> TimeColumn | None:
    """The first column that is named like the time of an event, and all of whose values are plainly times."""
    for path in (path for path in sample.paths if is_just(path, _TIMES, _OF_THE_EVENT)):
        values = [str(value) if sample.table and type(value) is int else value for value in sample.filled(path)]
        proofs = (proved_date_order(value) for value in values if sample.table and isinstance(value, str))
        order = next(filter(None, proofs), None)
        with suppress(BadEventError):
            times = [parse_time(value, order) for value in values]
            if times and not (sample.is_numeric(path) and all(abs(time) < _FIRST_EPOCH_MS for time in times)):
                return TimeColumn(path, times)
    return None


def _ignoring(settings: Settings, *columns: str) -> Flags:
    return {"input.ignore": joined([*settings.input.ignore, *columns])}


def _default_column(sample: Sample, settings: Settings, role: str) -> str | None:
    """The column that plays a role only because of what it is called."""
    column = sample.parser(settings).optional.get(role)
    return column if column and not getattr(settings.input.fields, role) and sample.filled(column) else None


def _ranks(sample: Sample, settings: Settings, reading: SampleReading, layout: Layout) -> Iterator[Misreading]:
    contest = contest_fields(settings.input.fields)
    if contest:
        paths, are_points = [contest.value], contest.has_points
        column = ranks_in(sample, contest.value)
        events = [[column[row] for row in rows] for rows in rows_by(sample, contest.keys)]
    elif layout.form in ("item_ranks", "item_points"):
        paths, are_points = list(layout.groups[0]), layout.form == "item_points"
        events = [list(row) for row in zip(*(ranks_in(sample, path) for path in paths), strict=True)]
    else:
        return
    name, headings = quoted(paths[0]), " ".join([*paths, *map(sample.columns.heading, paths)])
    if are_points:
        if has(headings, known.RANKS) and not has(headings, known.POINTS):
            yield Misreading(f"{name} is read as points, so the highest is best, but it is named like a rank", {})
        return
    rankings = [[rank for rank in ranks if rank is not None and rank != LAST] for ranks in events]
    rankings = [ranks for ranks in rankings if ranks]
    with_zero = [ranks for ranks in rankings if 0 in ranks]
    unlike_places = sum(min(ranks) > 1 or max(ranks) > 2 * len(ranks) for ranks in rankings) > len(rankings) / 2
    if not has(headings, known.RANKS | _LOWER_IS_BETTER) and (has(headings, known.POINTS) or unlike_places):
        text = f"{name} is read as a rank, so the lowest is best, but it looks like points"
        if contest:
            yield Misreading(text, field_flags(points=contest.value))
        else:
            yield Misreading(f"{text}; if so, use input.fields.item_points in place of item_ranks", {})
    elif with_zero and "0" not in settings.input.not_ranked:
        # If places counted from 0, each ranking would have just one, and a sorted contest would start with it.
        is_irregular = len(with_zero) < len(rankings) - 1 or any(ranks.count(0) > 1 for ranks in with_zero)
        comes_last = all(ranks[-1] == 0 and ranks[:-1] == sorted(ranks[:-1]) for ranks in with_zero)
        is_likely = is_irregular or (comes_last and contest is not None)
        if is_likely or any(ranks[0] != 0 for ranks in with_zero):
            remedy = {"input.not_ranked": joined([*settings.input.not_ranked, "0"])}
            yield Misreading(f"0 in {name} is read as the best place, but it may mean not ranked", remedy, is_likely)


def _unranked(sample: Sample, settings: Settings, reading: SampleReading, layout: Layout) -> Iterator[Misreading]:
    if layout.form not in ("item_ranks", "item_points"):
        return
    forms, seen = sample.parser(settings).forms, dict[str, None]()
    for path in layout.groups[0]:
        for value in dict.fromkeys(each for each in sample.filled(path) if isinstance(each, str)):
            with suppress(BadEventError):
                if forms.sort_key(value, path, is_points=layout.form == "item_points") == LAST:
                    seen[value] = None
        if sample.table and not sample.filled(path) and len(sample.records) > 1:
            yield Misreading(f"the column {quoted(path)} is read as an item, but has no value", {}, is_likely=False)
    unknown = [word for word in seen if comparable(word) not in map(comparable, settings.input.not_ranked)]
    if unknown:
        text = f"these are read as unranked, and lose to every ranked item: {', '.join(map(quoted, unknown[:12]))}"
        yield Misreading(text, {}, is_likely=False)


def _contests(sample: Sample, settings: Settings, reading: SampleReading, layout: Layout) -> Iterator[Misreading]:
    contest = contest_fields(settings.input.fields)
    shared_wins = sum(tuple(record.comparisons[0].levels[:2]) == TIED for record in reading.read)
    if contest and not contest.has_points and shared_wins > len(reading.read) / 2:
        keys = contest_keys(sample, contest.item, contest.value, is_rank=True)
        if keys and not set(keys) <= set(contest.keys):
            text = "most contests have several winners, so different ones may be read as one"
            yield Misreading(text, field_flags(contest=joined(dict.fromkeys([*keys, *contest.keys]))))


def _weights(sample: Sample, settings: Settings, reading: SampleReading, layout: Layout) -> Iterator[Misreading]:
    column = _default_column(sample, settings, "weight")
    if not column:
        return
    numbers = [number for number in sample.numeric(column) if number is not None]
    text = f"the column {quoted(column)} is read as how many times each event counts, but values such as "
    if len(numbers) < len(sample.filled(column)) / 2:
        yield Misreading(f"{text}{quoted(sample.filled(column)[0])} are not numbers", _ignoring(settings, column))
    elif min(numbers) >= 30 and max(numbers) <= 400:
        yield Misreading(f"{text}{numbers[0]:g} look like kilograms or pounds", _ignoring(settings, column))


def _boards(sample: Sample, settings: Settings, reading: SampleReading, layout: Layout) -> Iterator[Misreading]:
    column = _default_column(sample, settings, "board")
    if sample.table and column:
        seen = set(map(str, sample.filled(column)))
        if len(seen) > 1 and all(name.replace(".", "", 1).isdecimal() and len(name) < 5 for name in seen):
            yield Misreading(
                f"the column {quoted(column)} splits the events into {len(seen)} separate lists, but its numbers "
                "may be the tables at which games were played",
                _ignoring(settings, column),
            )


def _counts(sample: Sample, settings: Settings, reading: SampleReading, layout: Layout) -> Iterator[Misreading]:
    parser = sample.parser(settings)
    if layout.form in ("counts", "matrix", "contest_row") or sample.filled(parser.optional.get("weight", "")):
        return
    for path in sample.paths:
        is_named = is_just(path, _SURE_COUNTS)
        # pandas gives the name 0 to the column that groupby().size() makes.
        may_be = is_just(path, _SURE_COUNTS | known.TOTALS, _OF_A_COUNT) or path.lower() in ("num", "0")
        if may_be and path not in parser.fields and sample.is_numeric(path):
            numbers = [number for number in sample.numeric(path) if number is not None]
            # A few counts may rise by chance, but not by one each time.
            steps = {other - one for one, other in pairwise(numbers)}
            counts_up = len(numbers) > 2 and (steps == {1} or (min(steps) > 0 and len(numbers) > 20))
            fit = all(number >= 0 and number.is_integer() for number in numbers) and max(numbers) > 1 and not counts_up
            if fit and (is_named or _is_added_up(sample, reading, min(numbers))):
                text = f"each row counts once, but the column {quoted(path)} may say how often it happened"
                yield Misreading(text, field_flags(weight=path), is_just(path, known.COUNTS))
                return


def _is_added_up(sample: Sample, reading: SampleReading, least: float) -> bool:
    """Whether each result has one row in its group. Beside scores, a total is of points."""
    if any(has(path, known.SCORES) for path in sample.paths):
        return False
    # Counts for each day are often 1, and the points in a game seldom are.
    if least != 1 and time_column(sample):
        return False
    texts = (list(map(str, sample.values(path))) for path in sample.paths if not sample.is_numeric(path))
    groups = [values for values in texts if len(set(values)) < len(values)]
    rows = {(str(record.comparisons), *(values[record.at] for values in groups)) for record in reading.read}
    return len(rows) == len(reading.read)


def _rank_vectors(sample: Sample, settings: Settings, reading: SampleReading, layout: Layout) -> Iterator[Misreading]:
    if layout.form != "ranking":
        return
    unpacked, field = sample.parser(settings).forms.unpacked, layout.fields[0]

    def lengths(path: str, kind: type) -> list[int]:
        """Of the lists of that kind in the first rankings' records, with 0 for anything else."""
        with suppress(BadEventError):
            rows = [unpacked(sample.values(path)[record.at]) for record in reading.read[:50]]
            return [len(row) if isinstance(row, list) and set(map(type, row)) == {kind} else 0 for row in rows]
        return [0]

    own = lengths(field, int)
    if not all(own):
        return
    path = next((path for path in sample.paths if lengths(path, str) == own), None)
    if path:
        yield Misreading(
            f"the numbers in {quoted(field)} are read as items, but may be the ranks of the names in {quoted(path)}",
            field_flags(items=joined([path]), item_ranks=joined([field])),
        )


class _Match(NamedTuple):
    a: str
    b: str
    results: frozenset[tuple[str | None, float]]
    """Each winner, or None for a tie, with how often that counts."""
    date: str | None


def _listed_twice(sample: Sample, settings: Settings, reading: SampleReading, layout: Layout) -> Iterator[Misreading]:
    if not layout.has_sides or settings.input.listed_twice:
        return
    dates = [path for path in sample.paths if has(path, frozenset({"date", "ts", "timestamp"}))]
    matches: Counter[_Match] = Counter()
    for record in reading.read:
        first = record.comparisons[0]
        a, b = first.items if first.side > 0 else reversed(first.items)
        results = frozenset(
            (each.items[0] if each.levels[1] else None, each.multiplicity) for each in record.comparisons
        )
        matches[_Match(a, b, results, str(sample.values(dates[0])[record.at]) if dates else None)] += 1
    # If the file is sorted by team, only the teams whose rows are all in the sample can show both listings.
    complete_teams = {match.a for match in matches}
    if len(sample.records) > 100:
        complete_teams.discard(next(reversed(matches)).a)
    checked = [match for match in matches if {match.a, match.b} <= complete_teams]
    mirrored = sum(matches[match] == matches[match._replace(a=match.b, b=match.a)] for match in checked)
    fewest = 2 if dates or "opponent" in kinds_of(sample, layout.fields[:2]) else 30
    if len(checked) >= fewest and mirrored >= (0.9 if dates else 1) * len(checked):
        yield Misreading("each match seems to be listed twice, once from each side", {"input.listed_twice": "true"})


def _sides(sample: Sample, settings: Settings, reading: SampleReading, layout: Layout) -> Iterator[Misreading]:
    kinds = kinds_of(sample, layout.fields)
    if layout.form == "result" and kinds and kinds.isdisjoint(DECIDED):
        others = [path for path in sample.paths if path not in layout.fields]
        results = [path for path in others if has(path, known.RESULTS | known.WINS | known.SCORES)]
        if results:
            text = f"{quoted(layout.fields[0])} is read as the winner of every row, but {quoted(results[0])} may hold"
            yield Misreading(f"{text} the result; if so, name the sides with input.fields.a and input.fields.b", {})


def _ties(sample: Sample, settings: Settings, reading: SampleReading, layout: Layout) -> Iterator[Misreading]:
    ties = ties_beside(sample, *layout.fields) if layout.form == "result" else None
    # The parser itself rejects a record whose `tie_field` says that it was a tie.
    if ties and ties.path != sample.parser(settings).tie_field:
        text = f"every row is read as a win for {quoted(layout.fields[0])}, but by {quoted(ties.path)} some were ties"
        if ties.flags and not settings.input.fields.winner:
            yield Misreading(text, ties.flags)
        else:
            yield Misreading(f"{text}; if so, name two sides and a result in place of a winner and a loser", {})


def _colours(sample: Sample, settings: Settings, reading: SampleReading, layout: Layout) -> Iterator[Misreading]:
    """In chess 1-0 is a win for White, and elsewhere for the side in the earlier column."""
    if (
        layout.form not in ("outcome", "score")
        or settings.input.outcomes.a
        or has(" ".join(layout.fields[:2]), _COLOURS)
    ):
        return
    a, b, result = layout.fields
    if not any(str(each).replace("–", "-") in ("1-0", "0-1") for each in sample.filled(result)):
        return
    text = f"1-0 in {quoted(result)} is read as a win for {quoted(a)}, but"
    for path in sample.paths:
        seen = {str(each).lower() for each in sample.filled(path)}
        if seen == _COLOURS or (seen == {"w", "b"} and has(path, frozenset({"color", "colour", "side", "pieces"}))):
            yield Misreading(f"{text} {quoted(path)} says who had White; give White and Black a column each", {})
            return
    kinds = kinds_of(sample, (a, b))
    if layout.form == "outcome" and kinds - {"opponent"} and sample.paths.index(b) < sample.paths.index(a):
        yield Misreading(f"{text} {quoted(b)} is the earlier column; if it is that one's, exchange the sides", {})


def _scores(sample: Sample, settings: Settings, reading: SampleReading, layout: Layout) -> Iterator[Misreading]:
    if layout.form != "outcome":
        return
    if reading.rejected["outcome"]:
        with suppress(BadEventError):
            if any(sum(scores_in(value, "")) > 1 for value in sample.filled(layout.fields[2])[:50]):
                yield Misreading(f"{quoted(layout.fields[2])} holds scores", field_flags(score=layout.fields[2]))
    scores = numbers_for(sample, (layout.fields[0], layout.fields[1]), known.SCORES)
    if not scores:
        return
    higher_won = []
    for record in reading.read:
        comparison = record.comparisons[0]
        score_a, score_b = (sample.numeric(path)[record.at] for path in scores)
        if score_a is not None and score_b is not None and score_a != score_b and tuple(comparison.levels) != TIED:
            higher_won.append((score_a > score_b) == (comparison.side > 0))
    if higher_won.count(False) > higher_won.count(True):
        yield Misreading(
            f"by {quoted(layout.fields[2])}, the side with less in {quoted(scores[0])} and {quoted(scores[1])} "
            "usually won; check the sides and input.outcomes",
            {},
        )


def _matrix(sample: Sample, settings: Settings, reading: SampleReading, layout: Layout) -> Iterator[Misreading]:
    wins = {tuple(each.items): each.multiplicity for record in reading.read for each in record.comparisons}
    if layout.form == "matrix" and not all((2 * count).is_integer() for count in wins.values()):
        yield Misreading(
            "the cells are read as numbers of wins, but look like shares, so the intervals mean little",
            {},
            is_likely=False,
        )


def _order(sample: Sample, settings: Settings, reading: SampleReading, layout: Layout) -> Iterator[Misreading]:
    is_timed = any(map(sample.filled, sample.parser(settings).time_fields(layout)))
    column = None if is_timed else time_column(sample)
    if column and runs_backwards(column.times):
        text = f"events are read from the top, but {quoted(column.path)} shows the newest first"
        yield Misreading(text, field_flags(ts=column.path))
