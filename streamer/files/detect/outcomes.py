"""Which vocabulary an outcome column uses, as its values show."""

from collections import Counter
from collections.abc import Container, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from streamer.config.settings import Settings
from streamer.config.values import comparable, joined
from streamer.decode.item_names import ItemNames
from streamer.decode.layouts import Layout
from streamer.decode.outcomes import A_WINS, B_WINS, TIE
from streamer.errors import BadEventError, StreamerError
from streamer.files.detect import words as known
from streamer.files.detect.sample import Flags, Guess, Sample
from streamer.files.detect.sides import MARKS, ColumnPair, kinds_of, pairs_of
from streamer.files.detect.words import NO, YES, words
from streamer.text import quoted


class _Game(NamedTuple):
    a: str
    b: str
    outcome: Any


class _Vocabulary(NamedTuple):
    """The words for a win of side a, for a win of side b, and for a tie."""

    a: Sequence[str]
    b: Sequence[str]
    tie: Sequence[str] = ()
    kind: str | None = None
    """The kind of column pair that the words are about, as in `MARKS`."""

    def swapped(self) -> "_Vocabulary":
        return self._replace(a=self.b, b=self.a)

    def by_meaning(self) -> dict[str, Sequence[str]]:
        return {"a": self.a, "b": self.b, "tie": self.tie}

    def meanings(self) -> dict[str, str]:
        return {comparable(word): meaning for meaning, own in self.by_meaning().items() for word in own}

    def without(self, listed: Container[str]) -> "_Vocabulary":
        a, b, tie = ([word for word in own if comparable(word) not in listed] for own in self.by_meaning().values())
        return _Vocabulary(a, b, tie, self.kind)

    def flags(self) -> Flags:
        return {f"input.outcomes.{meaning}": joined(own) for meaning, own in self.by_meaning().items() if own}


class _Subject(NamedTuple):
    """The side of which a column says "win" or "loss"."""

    is_b: bool
    is_sure: bool


_VOCABULARIES = [
    _Vocabulary(
        ["H", "home", "home win", "home_team"],
        ["A", "V", "away", "away win", "away_team", "visitor"],
        ["D", "X", "T"],
        "home",
    ),
    _Vocabulary(["A"], ["B"], ["D", "T", "X", "="]),
    _Vocabulary(["W", "win", "won", "victory"], ["L", "loss", "lost", "lose", "defeat"], ["D", "T"], "opponent"),
    _Vocabulary(["W", "white"], ["B", "black"], ["D", "="], "white"),
    _Vocabulary(["red", "R"], ["blue", "B"], ["D", "T"], "red"),
    _Vocabulary(["L", "left"], ["R", "right"], ["T", "D", "="], "left"),
    _Vocabulary(["first"], ["second"], ["T", "D", "="]),
]
# Only an X shows that 1 and 2 are meant as in the football pools.
_POOLS = _Vocabulary(["1"], ["2"], ["X"], "home")


def vocabulary(sample: Sample, settings: Settings, layout: Layout) -> Guess | None:
    """None if the values need no help, or nothing shows what they mean."""
    given, canonical = settings.input.outcomes, ItemNames(settings).canonical
    games = _unexplained_games(sample, settings, layout)
    if not games or given.a or given.b or settings.input.named_winners:
        return None
    if _names_look_like_sides(sample, settings, layout, games):
        return Guess({"input.named_winners": "true"}, is_sure=True)

    seen = Counter(comparable(game.outcome) for game in games)
    not_names = [comparable(game.outcome) for game in games if canonical(game.outcome) not in (game.a, game.b)]
    if not not_names:
        return None
    has_names = len(not_names) < len(games)
    if has_names:
        _refuse_sides_or_names(sample, layout.fields[2], set(seen), set(not_names))
    understood, ties = _read_without_help(sample, settings, layout, games)
    if has_names and sum(word not in ties for word in not_names) < len(games) / 10:
        # They are the winners' names, though items may be called A and B.
        return None

    subject = _subject(sample, layout, games)
    candidates = [each.without(given.meanings()) for each in _candidates(sample, layout, subject, seen)]
    best = _best_fit(candidates, seen, ties, fewest=max(understood + 1, 0.8 * len(games)))
    if best:
        is_sure = subject.is_sure if subject and best.kind == "opponent" else True
        return Guess(best._replace(tie=[*best.tie, *given.tie]).flags(), is_sure)
    if understood < len(games) / 2:
        best = _by_column_names(sample, layout, set(seen) - ties)
    return Guess(best.flags(), is_sure=False) if best else None


def _unexplained_games(sample: Sample, settings: Settings, layout: Layout) -> list[_Game]:
    """Those with both items and an outcome, whose meaning the settings do not list."""
    canonical, listed = ItemNames(settings).canonical, settings.input.outcomes.meanings()
    return [
        _Game(canonical(a), canonical(b), outcome)
        for a, b, outcome in sample.rows(layout.fields)
        if None not in (a, b) and isinstance(outcome, str | int | float) and comparable(outcome) not in listed
    ]


def _names_look_like_sides(sample: Sample, settings: Settings, layout: Layout, games: list[_Game]) -> bool:
    """Whether a winner such as A is proved an item: it always took part, and other winners can only be names."""
    forms, meanings = sample.parser(settings).forms, {}
    for outcome in {str(game.outcome) for game in games}:
        with suppress(BadEventError):
            meanings[outcome] = forms.outcomes(layout).by_word(outcome)
    has_plain_name, has_side_word = False, False
    for game in games:
        took_part = forms.names.canonical(game.outcome) in (game.a, game.b)
        meaning = meanings.get(str(game.outcome))
        if meaning in (A_WINS, B_WINS):
            if not took_part:
                return False
            has_side_word = True
        elif took_part and not meaning:
            has_plain_name = True
    return has_side_word and has_plain_name


def _read_without_help(sample: Sample, settings: Settings, layout: Layout, games: list[_Game]) -> tuple[int, set[str]]:
    """How many games the parser understands as the settings are, and the words that it takes for ties."""
    outcomes = sample.parser(settings).forms.outcomes(layout)
    understood, ties = 0, set()
    for game in games:
        with suppress(BadEventError):
            if outcomes.read(game.outcome, game.a, game.b) == TIE:
                ties.add(comparable(game.outcome))
            understood += 1
    return understood, ties


def _subject(sample: Sample, layout: Layout, games: list[_Game]) -> _Subject | None:
    """None if "win" is said of neither side as such."""
    a, b, outcome = layout.fields
    a_words, b_words, outcome_words = set(words(a)), set(words(b)), set(words(outcome))
    names_a, names_b = bool(outcome_words & (a_words - b_words)), bool(outcome_words & (b_words - a_words))
    if names_a != names_b:
        return _Subject(is_b=names_b, is_sure=True)
    kinds = kinds_of(sample, (a, b))
    if "opponent" in kinds:
        return _Subject(is_b=_sides_are_swapped(a, b, "opponent"), is_sure=True)
    # In one club's list of fixtures it is said of the club, on whichever side that is.
    as_a, as_b = Counter(game.a for game in games), Counter(game.b for game in games)
    if len(as_a | as_b) > 3 and any(as_a[name] + as_b[name] == len(games) for name in as_a & as_b):
        return None
    # If the visitor's column comes before the host's, it could be said of either.
    b_comes_first = bool(kinds) and {a, b} <= set(sample.paths) and sample.paths.index(b) < sample.paths.index(a)
    return _Subject(is_b=b_comes_first, is_sure=not b_comes_first)


def _sides_are_swapped(a: str, b: str, kind: str) -> bool:
    """Whether side a is the one that such pairs have second, as with a=Away and b=Home."""
    first_marks, second_marks = MARKS[kind]
    a_words, b_words = set(words(a)), set(words(b))
    if second_marks.isdisjoint(a_words - b_words):
        return False
    return "" in first_marks or not first_marks.isdisjoint(b_words - a_words)


def _candidates(sample: Sample, layout: Layout, subject: _Subject | None, seen: Container[str]) -> list[_Vocabulary]:
    """The known vocabularies, each the right way round for these columns.

    Those for this kind of columns come first. Of two that fit the sample alike, such a one will also know later values.
    """
    a, b, _ = layout.fields
    kinds = kinds_of(sample, (a, b))
    usual = [*_VOCABULARIES, _POOLS] if "x" in seen else _VOCABULARIES
    candidates = []
    for each in sorted(usual, key=lambda each: each.kind not in kinds):
        if each.kind == "opponent":
            if subject:
                candidates.append(each.swapped() if subject.is_b else each)
        elif each.kind and _sides_are_swapped(a, b, each.kind):
            candidates.append(each.swapped())
        else:
            candidates.append(each)
    return candidates


def _best_fit(candidates: list[_Vocabulary], seen: Counter[str], ties: set[str], fewest: float) -> _Vocabulary | None:
    """The first that explains the most games. None if that is too few, or another reads as many differently."""

    def games_explained(candidate: _Vocabulary) -> int:
        return sum(seen[word] for word in ties.union(candidate.meanings()))

    most = max(map(games_explained, candidates))
    best = [candidate for candidate in candidates if games_explained(candidate) == most]
    readings = {tuple(map(candidate.meanings().get, seen)) for candidate in best}
    return best[0] if most >= fewest and len(readings) == 1 else None


def _refuse_sides_or_names(sample: Sample, outcome: str, seen: set[str], not_names: set[str]) -> None:
    if seen <= {"0", "1"} or (seen <= {"0", "1", "2"} and not_names != {"0"}):
        raise StreamerError(
            f"{sample.source}: {quoted(outcome)} holds only {' and '.join(sorted(seen))}, which could be the number "
            "of a side or the name of an item. Some rows have no item of that name.\n"
            "  If they are sides, say which is which: --set input.outcomes.a=VALUE --set input.outcomes.b=VALUE"
        )


def _by_column_names(sample: Sample, layout: Layout, seen: set[str]) -> _Vocabulary | None:
    """For numbers and truth values, whose meaning only the names of the columns give."""
    a, b, outcome = layout.fields
    pair = next(iter(pairs_of(sample, (a, b))), None)
    if pair is None:
        return None
    numbers = [number for number in sample.numeric(outcome) if number is not None]

    def all_within(low: float, high: float) -> bool:
        return len(numbers) >= len(seen) > 0 and low <= min(numbers) and max(numbers) <= high

    subject = _column_named_in(outcome, pair)
    if not subject and (pair.kind == "opponent" or (pair.kind == "white" and "0.5" in seen)):
        subject = pair.first
    says_whether_won = known.has(outcome, known.WINS | known.RESULTS) and (seen <= {*YES, *NO} or all_within(0, 1))

    # Until the last line, side a is the pair's first column.
    if pair.kind == "opponent" and "-1" in seen and seen <= {"1", "0", "-1"}:
        found = _Vocabulary(["1"], ["-1"], ["0"] if "0" in seen else [])
    elif subject and says_whether_won:
        used = [(yes, no) for yes, no in zip(YES, NO, strict=True) if seen & {yes, no}] or [("1", "0")]
        found = _Vocabulary([yes for yes, _ in used], [no for _, no in used])
        if subject == pair.second:
            found = found.swapped()
    elif not subject and pair.kind == "number" and all_within(1, 2):
        found = _Vocabulary(["1"], ["2"], ["1.5"] if "1.5" in seen else [])
    elif not subject and pair.kind == "index" and seen <= {"0", "1"} and "label" not in words(outcome):
        found = _Vocabulary(["0"], ["1"])
    else:
        return None
    return found if pair.first == a else found.swapped()


def _column_named_in(outcome: str, pair: ColumnPair) -> str | None:
    """Home for an outcome that is called home_won."""
    first_words, second_words = set(words(pair.first)), set(words(pair.second))
    for word in words(outcome):
        if word == "first" or word in first_words - second_words:
            return pair.first
        if word == "second" or word in second_words - first_words:
            return pair.second
    return None
