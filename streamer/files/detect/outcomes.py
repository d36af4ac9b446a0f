"""Which vocabulary an outcome column uses, as its values show."""

from collections import Counter
from contextlib import suppress
from typing import Any, NamedTuple

from streamer.config.settings import Settings
from streamer.config.values import comparable, joined
from streamer.decode.item_names import ItemNames
from streamer.decode.layouts import Layout
from streamer.decode.outcomes import A_WINS, B_WINS
from streamer.errors import BadEventError, StreamerError
from streamer.files.detect import words as known
from streamer.files.detect.sample import Flags, Sample
from streamer.files.detect.sides import MARKS, pairs_in
from streamer.files.detect.words import words
from streamer.text import quoted


class Guess(NamedTuple):
    flags: Flags
    is_sure: bool
    """Whether the file says so itself. Otherwise it fits, and a person should confirm it."""


class _Vocabulary(NamedTuple):
    first: str
    second: str
    tie: str
    kind: str | None
    """The kind of sides that it speaks of. They may have been named in the other order."""


_WIN_OR_LOSS = _Vocabulary("W,win,won,victory", "L,loss,lost,lose,defeat", "D,T", "opponent")
_VOCABULARIES = [
    _Vocabulary("H,home,home win,home_team", "A,V,away,away win,away_team,visitor", "D,X,T", "home"),
    _Vocabulary("A", "B", "D,T,X,=", None),
    _WIN_OR_LOSS,
    _Vocabulary("W,white", "B,black", "D,=", "white"),
    _Vocabulary("red,R", "blue,B", "D,T", "red"),
    _Vocabulary("L,left", "R,right", "T,D,=", "left"),
    _Vocabulary("first", "second", "T,D,=", None),
]
_POOLS = _Vocabulary("1", "2", "X", "home")
_YES, _NO = ("1", "true", "yes", "y", "t"), ("0", "false", "no", "n", "f")


def vocabulary(sample: Sample, settings: Settings, layout: Layout) -> Guess | None:
    """None if the values need no help, or nothing shows what they mean."""
    a, b, outcome = layout.fields
    canonical = ItemNames(settings).canonical
    cells = zip(*map(sample.values, layout.fields), strict=True)
    rows = [(canonical(one), canonical(other), said) for one, other, said in cells if None not in (one, other, said)]
    listed = settings.input.outcomes.meanings()
    rows = [row for row in rows if isinstance(row[2], str | int | float) and comparable(row[2]) not in listed]
    if not rows or settings.input.outcomes.a or settings.input.outcomes.b or settings.input.named_winners:
        return None
    if _names_look_like_sides(sample, settings, layout, rows):
        return Guess({"input.named_winners": "true"}, is_sure=True)
    seen = Counter(comparable(said) for *_, said in rows)
    unnamed = [comparable(said) for one, other, said in rows if canonical(said) not in (one, other)]
    if not unnamed:
        return None
    if len(unnamed) < len(rows):
        _refuse_sides_or_names(sample, outcome, set(seen), set(unnamed))

    outcomes, understood, ties = sample.parser(settings).forms.outcomes(layout), 0, set()
    for one, other, said in rows:
        try:
            if outcomes.read(said, one, other)[2] == 1:
                ties.add(comparable(said))
            understood += 1
        except BadEventError:
            continue
    if len(rows) > len(unnamed) and sum(word not in ties for word in unnamed) < len(rows) / 10:
        # They are the winners' names, though items may be called A and B.
        return None
    readings, owner = [], _whose_result(sample, layout, rows)
    # Of two that fit alike, the one for these sides will also know the values that are still to come.
    kinds = {pair.kind for pair in pairs_in(sample) if {pair.first, pair.second} == {a, b}}
    for each in sorted([*_VOCABULARIES, *[_POOLS] * ("x" in seen)], key=lambda each: each.kind not in kinds):
        lists = [[word for word in part.split(",") if comparable(word) not in listed] for part in each[:3]]
        if each is _WIN_OR_LOSS and owner is None:
            continue
        if owner[0] if each is _WIN_OR_LOSS and owner else each.kind and _are_turned(a, b, each.kind):
            lists[:2] = lists[1::-1]
        meanings = {comparable(word): side for side, part in enumerate(lists) for word in part}
        covered = sum(count for word, count in seen.items() if word in meanings or word in ties)
        if covered > understood and covered >= 0.8 * len(rows):
            readings.append((covered, [meanings.get(word) for word in seen], lists, each))
    if readings:
        most, meaning, (first, second, tie), found = max(readings, key=lambda reading: reading[0])
        if all(other == meaning for covered, other, *_ in readings if covered == most):
            is_sure = found is not _WIN_OR_LOSS or bool(owner and owner[1])
            return Guess(_flags(first, second, [*tie, *settings.input.outcomes.tie]), is_sure)
    flags = _by_name(sample, layout, set(seen) - ties) if understood < len(rows) / 2 else None
    return Guess(flags, is_sure=False) if flags else None


def _names_look_like_sides(sample: Sample, settings: Settings, layout: Layout, rows: list[tuple[Any, ...]]) -> bool:
    """Whether a winner such as A is proved an item: it always took part, and other winners can only be names."""
    forms, meanings = sample.parser(settings).forms, {}
    for said in {str(said) for *_, said in rows}:
        with suppress(BadEventError):
            meanings[said] = forms.outcomes(layout).by_word(said)
    has_proof, has_side_word = False, False
    for *pair, said in rows:
        took_part, meaning = forms.names.canonical(said) in pair, meanings.get(str(said))
        if meaning in (A_WINS, B_WINS):
            if not took_part:
                return False
            has_side_word = True
        elif took_part and not meaning:
            has_proof = True
    return has_side_word and has_proof


def _whose_result(sample: Sample, layout: Layout, rows: list[tuple[Any, ...]]) -> tuple[int, bool] | None:
    """The side of which a win or a loss is told, 0 for a and 1 for b, and whether that is sure. None for neither."""
    a, b, outcome = layout.fields
    own, sides = set(words(outcome)), (set(words(a)), set(words(b)))
    if len(named := [side for side in (0, 1) if own & (sides[side] - sides[1 - side])]) == 1:
        return named[0], True
    kinds = {pair.kind for pair in pairs_in(sample) if {pair.first, pair.second} == {a, b}}
    if "opponent" in kinds:
        return int(_are_turned(a, b, "opponent")), True
    # In one club's fixtures it is the club's, on whichever side that is.
    firsts, seconds = (Counter(str(row[side]) for row in rows) for side in (0, 1))
    if len(firsts | seconds) > 3 and any(firsts[name] + seconds[name] == len(rows) for name in firsts & seconds):
        return None
    # Of a visitor and a host, in that order, it could be either's.
    is_turned = bool(kinds) and {a, b} <= set(sample.paths) and sample.paths.index(b) < sample.paths.index(a)
    return int(is_turned), not is_turned


def _are_turned(a: str, b: str, kind: str) -> bool:
    """Whether side a is the one that such pairs have second, as with a=Away and b=Home."""
    first, second = MARKS[kind]
    own, other = set(words(a)), set(words(b))
    return bool(second & (own - other)) and ("" in first or bool(first & (other - own)))


def _refuse_sides_or_names(sample: Sample, outcome: str, seen: set[str], unnamed: set[str]) -> None:
    if seen <= {"0", "1"} or (seen <= {"0", "1", "2"} and unnamed != {"0"}):
        raise StreamerError(
            f"{sample.source}: {quoted(outcome)} holds only {' and '.join(sorted(seen))}, which could be the number "
            "of a side or the name of an item. Some rows have no item of that name.\n"
            "  If they are sides, say which is which: --set input.outcomes.a=VALUE --set input.outcomes.b=VALUE"
        )


def _by_name(sample: Sample, layout: Layout, seen: set[str]) -> Flags | None:
    """For numbers and truths, whose meaning the names of the columns give."""
    a, b, outcome = layout.fields
    pair = next((each for each in pairs_in(sample) if {each.first, each.second} == {a, b}), None)
    if pair is None:
        return None
    numbers = [number for number in sample.numeric(outcome) if number is not None]
    own, sides = words(outcome), [set(words(pair.first)), set(words(pair.second))]
    marks = [sides[0] - sides[1] | {"first"}, sides[1] - sides[0] | {"second"}]
    named = next((side for word in own for side in (0, 1) if word in marks[side]), None)
    if named is None and (pair.kind == "opponent" or (pair.kind == "white" and "0.5" in seen)):
        named = 0

    def within(low: float, high: float) -> bool:
        return len(numbers) >= len(seen) > 0 and low <= min(numbers) and max(numbers) <= high

    lists: list[list[str]]
    if named is not None and pair.kind == "opponent" and "-1" in seen and seen <= {"1", "0", "-1"}:
        lists = [["1"], ["-1"], ["0"] * ("0" in seen)]
    elif (
        named is not None and (seen <= {*_YES, *_NO} or within(0, 1)) and known.has(outcome, known.WINS | known.RESULTS)
    ):
        words_used = [(yes, no) for yes, no in zip(_YES, _NO, strict=True) if seen & {yes, no}] or [("1", "0")]
        lists = [[each[named] for each in words_used], [each[1 - named] for each in words_used], []]
    elif pair.kind == "number" and within(1, 2) and named is None:
        lists = [["1"], ["2"], ["1.5"] * ("1.5" in seen)]
    elif pair.kind == "index" and seen <= {"0", "1"} and named is None and "label" not in own:
        lists = [["0"], ["1"], []]
    else:
        return None
    return _flags(*lists) if pair.first == a else _flags(lists[1], lists[0], lists[2])


def _flags(a: list[str], b: list[str], tie: list[str]) -> Flags:
    return {f"input.outcomes.{key}": joined(values) for key, values in (("a", a), ("b", b), ("tie", tie)) if values}
