"""Signs that a reading, though valid, is not what the file's author meant."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from streamer.advisory import advisory
from streamer.config.settings import Settings
from streamer.config.values import comparable, joined
from streamer.decode.layouts import Layout, contest_fields
from streamer.decode.outcomes import scores_in
from streamer.decode.rankings import LAST
from streamer.decode.times import parse_time, proved_date_order
from streamer.errors import BadEventError
from streamer.files.detect import words as known
from streamer.files.detect.pairs import fields, ties_beside
from streamer.files.detect.rankings import contest_keys, ranks_in
from streamer.files.detect.sample import Flags, Sample, Trial
from streamer.files.detect.sides import DECIDED, numbers_for, pairs_in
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


class Doubt(NamedTuple):
    text: str
    remedy: Flags
    """What mends it, if it is so."""
    is_likely: bool = True
    """Whether a hint should bring the remedy with it."""


def doubts(sample: Sample, settings: Settings, trial: Trial) -> list[Doubt]:
    if (layout := trial.layout) is None:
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
    own = replace(trial, read=[each for each in trial.read if each[1] == layout])
    found: list[Doubt] = []
    for check in checks:
        with advisory(f"how the file is read ({check.__name__.lstrip('_')})"):
            found += check(sample, settings, own, layout)
    return found


def time_column(sample: Sample) -> tuple[str, list[int]] | None:
    """The first column that is named like the time of an event, and all of whose values are plainly times."""
    for path in (path for path in sample.paths if is_just(path, _TIMES, _OF_THE_EVENT)):
        values = [str(value) if sample.table and type(value) is int else value for value in sample.filled(path)]
        proofs = (proved_date_order(value) for value in values if sample.table and isinstance(value, str))
        order = next(filter(None, proofs), None)
        with suppress(BadEventError):
            times = [parse_time(value, order) for value in values]
            if times and not (sample.is_numeric(path) and all(abs(time) < _FIRST_EPOCH_MS for time in times)):
                return path, times
    return None


def _ignoring(settings: Settings, *columns: str) -> Flags:
    return {"input.ignore": joined([*settings.input.ignore, *columns])}


def _unnamed(sample: Sample, settings: Settings, role: str) -> str | None:
    """The column that plays a role only because of what it is called."""
    column = sample.parser(settings).optional.get(role)
    return column if column and not getattr(settings.input.fields, role) and sample.filled(column) else None


def _ranks(sample: Sample, settings: Settings, trial: Trial, layout: Layout) -> Iterator[Doubt]:
    contest = contest_fields(settings.input.fields)
    if contest:
        paths, are_points, other = [contest.value], contest.has_points, "points"
        rows = defaultdict(list)
        for key, rank in zip(
            zip(*map(sample.values, contest.keys), strict=True), ranks_in(sample, contest.value), strict=True
        ):
            rows[str(key)].append(rank)
        groups = list(rows.values())
    elif layout.form in ("item_ranks", "item_points"):
        paths, are_points, other = list(layout.groups[0]), layout.form == "item_points", "item_points"
        groups = [list(row) for row in zip(*(ranks_in(sample, path) for path in paths), strict=True)]
    else:
        return
    name, headings = quoted(paths[0]), " ".join([*paths, *map(sample.columns.heading, paths)])
    if are_points:
        if has(headings, known.RANKS) and not has(headings, known.POINTS):
            yield Doubt(f"{name} is read as points, so the highest is best, but it is named like a rank", {})
        return
    ranked = [found for group in groups if (found := [rank for rank in group if rank is not None and rank != LAST])]
    unlike_places = sum(min(ranks) > 1 or max(ranks) > 2 * len(ranks) for ranks in ranked) > len(ranked) / 2
    if not has(headings, known.RANKS | _LOWER_IS_BETTER) and (has(headings, known.POINTS) or unlike_places):
        text = f"{name} is read as a rank, so the lowest is best, but it looks like points"
        if contest:
            yield Doubt(text, fields(points=contest.value))
        else:
            yield Doubt(f"{text}; if so, use input.fields.{other} in place of item_ranks", {})
    elif (zeros := [ranks for ranks in ranked if 0 in ranks]) and "0" not in settings.input.not_ranked:
        # Places that count from 0 have one in each contest, and a sorted contest starts with it.
        are_last = all(ranks[-1] == 0 and ranks[:-1] == sorted(ranks[:-1]) for ranks in zeros)
        is_marker = (
            len(zeros) < len(ranked) - 1 or any(ranks.count(0) > 1 for ranks in zeros) or (are_last and bool(contest))
        )
        if is_marker or any(ranks[0] for ranks in zeros):
            remedy = {"input.not_ranked": joined([*settings.input.not_ranked, "0"])}
            yield Doubt(f"0 in {name} is read as the best place, but it may mean not ranked", remedy, is_marker)


def _unranked(sample: Sample, settings: Settings, trial: Trial, layout: Layout) -> Iterator[Doubt]:
    if layout.form not in ("item_ranks", "item_points"):
        return
    forms, said = sample.parser(settings).forms, dict[str, None]()
    for path in layout.groups[0]:
        for value in dict.fromkeys(each for each in sample.filled(path) if isinstance(each, str)):
            with suppress(BadEventError):
                if forms.sort_key(value, path, is_points=layout.form == "item_points") == LAST:
                    said[value] = None
        if sample.table and not sample.filled(path) and len(sample.records) > 1:
            yield Doubt(f"the column {quoted(path)} is read as an item, but has no value", {}, is_likely=False)
    if unknown := [word for word in said if comparable(word) not in map(comparable, settings.input.not_ranked)]:
        text = f"these are read as unranked, and lose to every ranked item: {', '.join(map(quoted, unknown[:12]))}"
        yield Doubt(text, {}, is_likely=False)


def _contests(sample: Sample, settings: Settings, trial: Trial, layout: Layout) -> Iterator[Doubt]:
    contest = contest_fields(settings.input.fields)
    shared = sum(list(comparison.levels[:2]) == [0, 0] for *_, (comparison, *_) in trial.read)
    if contest and not contest.has_points and shared > len(trial.read) / 2:
        keys = contest_keys(sample, contest.item, contest.value, is_rank=True)
        if keys and not set(keys) <= set(contest.keys):
            text = "most contests have several winners, so different ones may be read as one"
            yield Doubt(text, fields(contest=joined(dict.fromkeys([*keys, *contest.keys]))))


def _weights(sample: Sample, settings: Settings, trial: Trial, layout: Layout) -> Iterator[Doubt]:
    if not (column := _unnamed(sample, settings, "weight")):
        return
    numbers = [number for number in sample.numeric(column) if number is not None]
    text = f"the column {quoted(column)} is read as how many times each event counts, but values such as "
    if len(numbers) < len(sample.filled(column)) / 2:
        yield Doubt(f"{text}{quoted(sample.filled(column)[0])} are not numbers", _ignoring(settings, column))
    elif min(numbers) >= 30 and max(numbers) <= 400:
        yield Doubt(f"{text}{numbers[0]:g} look like kilograms or pounds", _ignoring(settings, column))


def _boards(sample: Sample, settings: Settings, trial: Trial, layout: Layout) -> Iterator[Doubt]:
    if sample.table and (column := _unnamed(sample, settings, "board")):
        seen = set(map(str, sample.filled(column)))
        if len(seen) > 1 and all(name.replace(".", "", 1).isdecimal() and len(name) < 5 for name in seen):
            yield Doubt(
                f"the column {quoted(column)} splits the events into {len(seen)} separate lists, but its numbers "
                "may be the tables at which games were played",
                _ignoring(settings, column),
            )


def _counts(sample: Sample, settings: Settings, trial: Trial, layout: Layout) -> Iterator[Doubt]:
    parser = sample.parser(settings)
    if layout.form in ("counts", "matrix", "contest_row") or sample.filled(parser.optional.get("weight", "")):
        return
    for path in sample.paths:
        is_named = is_just(path, _SURE_COUNTS)
        # A column of sizes that has no name is called 0 by pandas.
        may_be = is_just(path, _SURE_COUNTS | known.TOTALS, _OF_A_COUNT) or path.lower() in ("num", "0")
        if may_be and path not in parser.fields and sample.is_numeric(path):
            numbers = [number for number in sample.numeric(path) if number is not None]
            # A few counts may rise by chance, but not by one each time.
            steps = {other - one for one, other in pairwise(numbers)}
            counts_up = len(numbers) > 2 and (steps == {1} or (min(steps) > 0 and len(numbers) > 20))
            fit = all(number >= 0 and number.is_integer() for number in numbers) and max(numbers) > 1 and not counts_up
            if fit and (is_named or _is_added_up(sample, trial, min(numbers))):
                text = f"each row counts once, but the column {quoted(path)} may say how often it happened"
                yield Doubt(text, fields(weight=path), is_just(path, known.COUNTS))
                return


def _is_added_up(sample: Sample, trial: Trial, least: float) -> bool:
    """Whether each result has one row in its group. Beside scores, a total is of points."""
    if any(has(path, known.SCORES) for path in sample.paths):
        return False
    # Counts for each day are often 1, and the points in a game seldom are.
    if least != 1 and time_column(sample):
        return False
    texts = (list(map(str, sample.values(path))) for path in sample.paths if not sample.is_numeric(path))
    groups = [values for values in texts if len(set(values)) < len(values)]
    rows = {(str(comparisons), *(values[index] for values in groups)) for index, _, comparisons in trial.read}
    return len(rows) == len(trial.read)


def _rank_vectors(sample: Sample, settings: Settings, trial: Trial, layout: Layout) -> Iterator[Doubt]:
    if layout.form != "ranking":
        return
    unpacked, field = sample.parser(settings).forms.unpacked, layout.fields[0]

    def lengths(path: str, kind: type) -> list[int]:
        """Of the lists of that kind in the first rankings' records, with 0 for anything else."""
        with suppress(BadEventError):
            rows = [unpacked(sample.values(path)[index]) for index, *_ in trial.read[:50]]
            return [len(row) if isinstance(row, list) and set(map(type, row)) == {kind} else 0 for row in rows]
        return [0]

    if all(own := lengths(field, int)) and (path := next((p for p in sample.paths if lengths(p, str) == own), None)):
        yield Doubt(
            f"the numbers in {quoted(field)} are read as items, but may be the ranks of the names in {quoted(path)}",
            fields(items=joined([path]), item_ranks=joined([field])),
        )


def _listed_twice(sample: Sample, settings: Settings, trial: Trial, layout: Layout) -> Iterator[Doubt]:
    if not layout.has_sides or settings.input.listed_twice:
        return
    dates = [path for path in sample.paths if has(path, frozenset({"date", "ts", "timestamp"}))]
    rows: Counter[tuple[object, ...]] = Counter()
    for index, _, comparisons in trial.read:
        a, b = comparisons[0].items[:: comparisons[0].side]
        results = frozenset((each.items[0] if each.levels[1] else None, each.times) for each in comparisons)
        rows[a, b, results, str(sample.values(dates[0])[index]) if dates else None] += 1
    # A file that is sorted by team shows the other row only for the teams that the sample has whole.
    whole = {row[0] for row in rows}
    if len(sample.records) > 100:
        whole.discard(next(reversed(rows))[0])
    checked = [count == rows[b, a, *rest] for (a, b, *rest), count in rows.items() if {a, b} <= whole]
    is_by_team = any(pair.kind == "opponent" and set(pair[:2]) == set(layout.fields[:2]) for pair in pairs_in(sample))
    if len(checked) >= (2 if dates or is_by_team else 30) and sum(checked) >= (0.9 if dates else 1) * len(checked):
        yield Doubt("each match seems to be listed twice, once from each side", {"input.listed_twice": "true"})


def _sides(sample: Sample, settings: Settings, trial: Trial, layout: Layout) -> Iterator[Doubt]:
    kinds = {pair.kind for pair in pairs_in(sample) if set(pair[:2]) == set(layout.fields)}
    if layout.form == "result" and kinds and kinds.isdisjoint(DECIDED):
        results = [path for path in sample.paths if has(path, known.RESULTS | known.WINS | known.SCORES)]
        if results := [path for path in results if path not in layout.fields]:
            text = f"{quoted(layout.fields[0])} is read as the winner of every row, but {quoted(results[0])} may hold"
            yield Doubt(f"{text} the result; if so, name the sides with input.fields.a and input.fields.b", {})


def _ties(sample: Sample, settings: Settings, trial: Trial, layout: Layout) -> Iterator[Doubt]:
    found = ties_beside(sample, *layout.fields) if layout.form == "result" else None
    # A record whose own outcome says so is rejected for it.
    if found and found[0] != sample.parser(settings).tie_field:
        text = f"every row is read as a win for {quoted(layout.fields[0])}, but by {quoted(found[0])} some were ties"
        if found[1] and not settings.input.fields.winner:
            yield Doubt(text, found[1])
        else:
            yield Doubt(f"{text}; if so, name two sides and a result in place of a winner and a loser", {})


def _colours(sample: Sample, settings: Settings, trial: Trial, layout: Layout) -> Iterator[Doubt]:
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
        said = {str(each).lower() for each in sample.filled(path)}
        if said == _COLOURS or (said == {"w", "b"} and has(path, frozenset({"color", "colour", "side", "pieces"}))):
            yield Doubt(f"{text} {quoted(path)} says who had White; give White and Black a column each", {})
            return
    kinds = {pair.kind for pair in pairs_in(sample) if set(pair[:2]) == {a, b}}
    if layout.form == "outcome" and kinds - {"opponent"} and sample.paths.index(b) < sample.paths.index(a):
        yield Doubt(f"{text} {quoted(b)} is the earlier column; if it is that one's, exchange the sides", {})


def _scores(sample: Sample, settings: Settings, trial: Trial, layout: Layout) -> Iterator[Doubt]:
    if layout.form != "outcome":
        return
    if trial.rejected["outcome"]:
        with suppress(BadEventError):
            if any(sum(scores_in(value, "")) > 1 for value in sample.filled(layout.fields[2])[:50]):
                yield Doubt(f"{quoted(layout.fields[2])} holds scores", fields(score=layout.fields[2]))
    if not (scores := numbers_for(sample, (layout.fields[0], layout.fields[1]), known.SCORES)):
        return
    agree: Counter[bool] = Counter()
    for index, _, (comparison, *_) in trial.read:
        one, other = (sample.numeric(path)[index] for path in scores)
        if one is not None and other is not None and one != other and comparison.levels[1]:
            agree[(one > other) == (comparison.side > 0)] += 1
    if agree[False] > agree[True]:
        yield Doubt(
            f"by {quoted(layout.fields[2])}, the side with less in {quoted(scores[0])} and {quoted(scores[1])} "
            "usually won; check the sides and input.outcomes",
            {},
        )


def _matrix(sample: Sample, settings: Settings, trial: Trial, layout: Layout) -> Iterator[Doubt]:
    wins = {tuple(each.items): each.times for *_, comparisons in trial.read for each in comparisons}
    if layout.form == "matrix" and not all(count.is_integer() or (2 * count).is_integer() for count in wins.values()):
        yield Doubt(
            "the cells are read as numbers of wins, but look like shares, so the intervals mean little", {}, False
        )


def _order(sample: Sample, settings: Settings, trial: Trial, layout: Layout) -> Iterator[Doubt]:
    is_timed = any(map(sample.filled, sample.parser(settings).time_fields(layout)))
    if not is_timed and (found := time_column(sample)) and runs_backwards(found[1]):
        text = f"events are read from the top, but {quoted(found[0])} shows the newest first"
        yield Doubt(text, fields(ts=found[0]))
