"""Guesses for a file of rankings, and for a matrix of wins."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

from streamer.config.settings import Settings
from streamer.config.values import joined
from streamer.decode.item_names import ItemNames
from streamer.decode.rankings import LAST, ORDINALS, SEPARATORS, as_list, is_no_value, items_in_headings, rank_of
from streamer.errors import BadEventError
from streamer.files.detect import words as known
from streamer.files.detect.sample import Guess, Sample, field_flags
from streamer.files.detect.words import has, is_just, words

_BEST, _WORST = frozenset({"best", "most"}), frozenset({"worst", "least"})
# What the best item may have most of, and what it may not.
_WANTED = frozenset(
    {"liked", "preferred", "important", "appealing", "favourite", "favorite", "choice", "selected", *known.ITEMS}
)
_UNWANTED = frozenset({"disliked", "hated", "annoying", "unimportant", "unwanted", "painful", "harmful", "frustrating"})
_PLACES = known.ORDERS | {"choice", "pick", "pref"}
_LABELS = known.CONTESTS | {"id", "index", "progress", "status", "finished", "duration", "age", "count", "weight"}
_STANDINGS = frozenset({"rank", "ranks", "ranking", "ranked", "standing"})
_NUMERALS = {*ORDINALS, "st", "nd", "rd", "th"}
_LAST_PART = re.compile(r"\s*\[[^\[]*\]$| - .*$|[_.][^_.]*$", re.DOTALL)


def _as_setting(sample: Sample, paths: Sequence[str]) -> str:
    """By their numbers, if they are a long run of a table's columns."""
    keys = sample.table.keys if sample.table else []
    if set(paths) <= set(keys) and len(joined(paths)) > 60:
        first = keys.index(paths[0])
        if keys[first : first + len(paths)] == list(paths):
            return f"#{first + 1}..#{first + len(paths)}"
    return joined(paths)


def _heading(sample: Sample, path: str) -> str:
    heading = sample.columns.heading(path)
    return path if heading in path else f"{path} {heading}"


def _numbered_groups(sample: Sample) -> dict[tuple[str, ...], list[str]]:
    """Columns whose names differ only in a number that counts up from 1, by the words that they share."""
    groups: defaultdict[tuple[str, ...], dict[str, list[int]]] = defaultdict(dict)
    for path in sample.paths:
        own = words(path)
        numbers = [
            int(word) if word.isdecimal() else ORDINALS.index(word) + 1
            for word in own
            if word in ORDINALS or (word.isdecimal() and len(word) < 5)
        ]
        if numbers:
            stem = tuple(word for word in own if word not in _NUMERALS and not word.isdecimal())
            groups[stem][path] = numbers
    found = {}
    for stem, members in groups.items():
        # A name such as Q3_1 has several numbers, and any of them may be the one that counts up.
        counting_up = range(1, len(members) + 1)
        for one_of_each in zip(*members.values(), strict=False):
            path_of = dict(zip(one_of_each, members, strict=True))
            if len(members) > 1 and path_of.keys() == set(counting_up):
                found[stem] = [path_of[number] for number in counting_up]
    return found


def best_worst_guesses(sample: Sample) -> Iterator[Guess]:
    best, worst = ([path for path in sample.paths if has(path, ends)] for ends in (_BEST, _WORST))
    if len(best) == len(worst) == 1 and not has(best[0], _UNWANTED):
        lists = [[path] for path in sample.paths if any(isinstance(value, list) for value in sample.values(path))]
        for shown in (*_numbered_groups(sample).values(), *lists):
            flags = field_flags(best=best[0], worst=worst[0], items=_as_setting(sample, shown))
            # A number may be the place at which the item was shown.
            yield Guess(flags, is_sure=is_just(best[0], _BEST, _WANTED) and not sample.is_numeric(best[0]))


def matrix_guesses(sample: Sample, settings: Settings) -> Iterator[Guess]:
    if not sample.table or len(sample.paths) < 3:
        return
    first, *others = sample.paths
    rows = {str(name): index for index, name in enumerate(sample.values(first))}
    canonical = ItemNames(settings).canonical
    rows_by_item = {canonical(name): index for name, index in rows.items()}
    columns = [path for path in others if canonical(path) in rows_by_item]
    if len(columns) < max(2, 0.8 * len(rows)) or len(rows) < len(sample.records):
        return
    row_of = {path: rows.get(path, rows_by_item[canonical(path)]) for path in columns}
    cells = {(row, column): sample.numeric(column)[row_of[row]] or 0 for row in columns for column in columns}
    # Distances and correlations are the same both ways.
    if any(cells[row, column] != cells[column, row] for row, column in cells):
        is_sure = all(cells[name, name] in (0, 0.5) for name in columns) and len(columns) == len(others)
        yield Guess(field_flags(a=first, wins_over=_as_setting(sample, columns)), is_sure)


def ranking_guesses(sample: Sample) -> Iterator[Guess]:
    for stem, paths in _numbered_groups(sample).items():
        is_ordinal = not stem and all(_NUMERALS.intersection(words(path)) for path in paths)
        are_places = (is_ordinal or _PLACES.intersection(stem)) and not _are_options(sample, paths)
        if are_places and not any(_holds_ranks(sample, path) for path in paths):
            yield Guess(field_flags(places=_as_setting(sample, paths)), is_sure=False)
    yield from _column_for_each_item(sample)
    yield from _ranking_in_one_cell(sample)
    yield from _row_for_each_item(sample)


def _are_options(sample: Sample, paths: Sequence[str]) -> bool:
    """Whether another column says which of them was chosen, so that their order is only that of showing them."""
    rows = sample.rows(paths)
    for path in (path for path in sample.paths if path not in paths):
        if len(paths) == 2 and is_just(path, known.RESULTS | known.WINS):
            return True
        choices = zip(sample.values(path), rows, strict=True)
        places = [row.index(choice) for choice, row in choices if choice is not None and choice in row]
        if len(places) > 0.8 * len(rows) and max(places) > 0:
            return True
    return False


def ranks_in(sample: Sample, path: str) -> list[float | None]:
    """LAST where an item is unranked, and None for what is no rank."""
    ranks: list[float | None] = []
    for value in sample.values(path):
        try:
            ranks.append(rank_of(value, path, ()))
        except BadEventError:
            ranks.append(None)
    return ranks


def _holds_ranks(sample: Sample, path: str) -> bool:
    ranks = ranks_in(sample, path)
    return any(rank not in (None, LAST) for rank in ranks) and ranks.count(None) <= len(ranks) / 20


def _column_for_each_item(sample: Sample) -> Iterator[Guess]:
    held = (path for path in sample.paths if _holds_ranks(sample, path))
    # 0 where an item has no rank.
    ranks = {path: [0 if rank in (None, LAST) else rank or 0 for rank in ranks_in(sample, path)] for path in held}
    groups = defaultdict(list)
    for path in ranks:
        groups[_LAST_PART.sub("", path)].append(path)
    for group in (*groups.values(), [path for path in ranks if not has(path, _LABELS)]):
        paths = [path for path in group if max(ranks[path]) <= len(group)]
        headings = " ".join(_heading(sample, path) for path in paths)
        items = items_in_headings([sample.columns.heading(path) for path in paths])
        if len(paths) < (2 if has(headings, known.RANKS) else 3) or all(map(_is_a_place, items)):
            continue
        rows = [sorted(filter(None, row)) for row in zip(*(ranks[path] for path in paths), strict=True) if any(row)]
        in_order = sum(row == list(range(1, len(row) + 1)) for row in rows)
        if max(map(len, rows), default=0) > 1 and in_order >= 0.8 * len(rows):
            role = "item_points" if has(headings, known.POINTS) and not has(headings, known.RANKS) else "item_ranks"
            yield Guess(field_flags(**{role: _as_setting(sample, paths)}), is_sure=False)


def _is_a_place(heading: str) -> bool:
    """Under "Rank 1" and "Rank 2", numbers may as well be items."""
    return all(word.isdecimal() or word in _NUMERALS or word in _PLACES for word in words(heading))


def separator_in(sample: Sample, path: str) -> str | None:
    cells = [cell for cell in sample.filled(path) if isinstance(cell, str) and not cell.startswith(("[", "{"))]
    return next((mark for mark in SEPARATORS if sum(mark in cell for cell in cells) > len(cells) / 5), None)


def _ranking_in_one_cell(sample: Sample) -> Iterator[Guess]:
    for path in sample.paths:
        lists, mark = [], separator_in(sample, path)
        for cell in sample.filled(path):
            with suppress(BadEventError):
                found = as_list(cell, mark, from_text=sample.table is not None)
                if isinstance(found, list) and len(found) > 1:
                    lists.append(tuple(map(str, found)))
        names = [name for each in lists for name in each]
        if len(lists) < len(sample.filled(path)) / 2 or not names or (len(lists) > 1 and len(set(names)) == len(names)):
            continue
        # A survey also joins ticked boxes in one cell, but always in the same order.
        reordered = len({frozenset(each) for each in lists}) == 1 and len(set(lists)) > 1 and len(lists[0]) > 2
        if has(_heading(sample, path), known.ORDERS) or mark in SEPARATORS[:3] or (reordered and mark):
            yield Guess(field_flags(ranking=path), is_sure=False)


def _row_for_each_item(sample: Sample) -> Iterator[Guess]:
    finish = frozenset({"finishing", "race", "order", "text", "overall"})
    ranks = [path for path in sample.paths if is_just(path, known.RANKS, finish) and _holds_ranks(sample, path)]
    points = [path for path in sample.paths if is_just(path, known.POINTS) and sample.is_numeric(path)]
    # Of position and positionOrder, the first leaves unranked those who did not finish.
    # Beside a finish, a rank is likely the seed.
    ranks.sort(key=lambda path: (has(path, _STANDINGS), len(words(path))))
    values = [("rank", path) for path in ranks[:1]]
    values += [("points", path) for path in points[:1]]
    items = [path for word in known.ITEMS for path in sample.paths if word in words(path)]
    items = [path for path in dict.fromkeys(items) if is_just(path, frozenset(known.ITEMS))]
    items.sort(key=lambda path: (words(path) == ["name"], sample.is_numeric(path) and not has(path, frozenset({"id"}))))
    for role, value in values:
        for item in items[:3]:
            keys = contest_keys(sample, item, value, is_rank=role == "rank")
            if keys:
                yield Guess(field_flags(contest=joined(keys), item=item, **{role: value}), is_sure=False)


class _Grouping(NamedTuple):
    """A way to split rows into contests. The least is the best."""

    extra_winners: int
    columns: int
    contests: int
    keys: tuple[str, ...]


def rows_by(sample: Sample, keys: Sequence[str]) -> list[list[int]]:
    """The indices of the records, grouped by their values in these columns."""
    groups = defaultdict(list)
    for index, labels in enumerate(sample.rows(keys)):
        groups[str(labels)].append(index)
    return list(groups.values())


def contest_keys(sample: Sample, item: str, value: str, *, is_rank: bool) -> list[str] | None:
    """The fewest columns within whose groups no item comes twice, with any others that might split them later on."""
    columns = [path for path in sample.paths if path not in (item, value) and has(path, known.CONTESTS | {"date"})]
    columns = [path for path in columns if not any(map(is_no_value, sample.values(path)[:50]))]
    columns = sorted(columns, key=lambda path: not is_just(path, known.CONTESTS | {"date"}))[:8]
    names = list(map(str, sample.values(item)))
    ranks = ranks_in(sample, value) if is_rank else []

    def places(rows: list[int]) -> list[float]:
        return [rank for rank in (ranks[row] for row in rows) if rank and rank != LAST] if is_rank else []

    def is_ranking(rows: list[int]) -> bool:
        has_winner = not is_rank or min(places(rows), default=2) <= 1
        return has_winner and len({names[row] for row in rows}) == len(rows) > 1

    fitting: list[_Grouping] = []
    for size in (1, 2, 3):
        for keys in combinations(columns, size):
            contests = rows_by(sample, keys)
            # A tenth may be flawed. For one, the sample may end inside its last contest.
            if sum(not is_ranking(rows) for rows in contests) <= (len(contests) + 5) // 10:
                extra_winners = sum(max(places(rows).count(1) - 1, 0) for rows in contests)
                fitting.append(_Grouping(extra_winners, size, len(contests), keys))
        if any(grouping.extra_winners == 0 for grouping in fitting):
            break
    best = min(fitting, default=None)
    if best is None or best.extra_winners > best.contests / 2:
        return None
    periods = frozenset({"season", "year", "round", "heat", "stage"})
    more = (path for path in columns if has(path, periods) or len(set(map(str, sample.values(path)))) == 1)
    chosen = {*best.keys, *(path for path in more if len(rows_by(sample, [*best.keys, path])) == best.contests)}
    return [path for path in sample.paths if path in chosen]
