"""A reading in words: the line that begins a run, and the messages that offer a hint or ask."""

import shlex
from collections.abc import Sequence
from itertools import groupby

from streamer.advisory import advisory
from streamer.config.settings import Settings
from streamer.config.values import comparable
from streamer.decode.layouts import Layout, contest_fields
from streamer.engine.events import UNRANKED
from streamer.files.detect.sample import Flags, Sample, SampleReading
from streamer.text import counted

_MOST_SHOWN, _LONGEST_SHOWN = 5, 40
_WAYS = {
    "a winner and a loser": "winner loser",
    "two sides and a result": "a b outcome",
    "two sides and their scores": "a b score_a score_b",
    "one row for each item": "contest item rank",
    "a ranking in one cell": "ranking",
}


def in_words(items: Sequence[str], levels: Sequence[int], times: float = 1) -> str:
    """
    >>> in_words(["x", "y"], [0, 1], 9), in_words(["x", "y", "z", "w"], [0, 1, 1, UNRANKED])
    ('x beat y 9 times', 'x > y = z; unranked: w')
    """
    names = list(map(_short, items))
    if len(items) == 2 and UNRANKED not in levels:
        text = f"{names[0]} {'tied with' if levels[0] == levels[1] else 'beat'} {names[1]}"
    else:
        shown = zip(levels, names[:_MOST_SHOWN], strict=False)
        places = {level: [name for _, name in tied] for level, tied in groupby(shown, key=lambda each: each[0])}
        unranked = places.pop(UNRANKED, None)
        text = " > ".join(map(" = ".join, places.values())) + (f"; unranked: {', '.join(unranked)}" if unranked else "")
        if len(items) > _MOST_SHOWN:
            text += f", and {len(items) - _MOST_SHOWN} more"
    if times < 1:
        return f"{text}, with a weight of {times:.3g}"
    return text if times == 1 else f"{text} {times:,.6g} times"


def example(sample: Sample, reading: SampleReading) -> str | None:
    """The first that has a winner, since a tie does not show which way the file was read."""
    if reading.read:
        with advisory("an example"):
            decided = (record for record in reading.read[:20] if len(set(record.comparisons[0].levels)) > 1)
            record = next(decided, reading.read[0])
            shown = record.comparisons[0]
            return (
                f"{sample.unit} {sample.numbers[record.at]}: {in_words(shown.items, shown.levels, shown.multiplicity)}"
            )
    return None


def roles(sample: Sample, settings: Settings, reading: SampleReading) -> str:
    """As in: a=Home, b=Away, outcome=FTR (H: a, A: b)."""
    if reading.layout:
        with advisory("the columns in use"):
            return _roles_of(sample, settings, reading.layout)
    return ""


def _roles_of(sample: Sample, settings: Settings, layout: Layout) -> str:
    found = layout.by_role()
    contest, meanings = contest_fields(settings.input.fields), settings.input.outcomes.meanings()
    if contest:
        found = {"contest": contest.keys, **found, "points" if contest.has_points else "rank": (contest.value,)}
    parser = sample.parser(settings)
    found |= {role: (field,) for role, field in parser.optional.items() if role != "ts"}
    found["ts"] = tuple(filter(sample.filled, parser.time_fields(layout)))[:1]
    parts = []
    for role, paths in found.items():
        if any(map(sample.filled, paths)):
            names = [_short(sample.columns.heading(path) if len(paths) > 1 else path) for path in paths]
            shown = ",".join(names if len(names) < 5 else [names[0], "…", names[-1]])
            parts.append(shown if shown == role else f"{role}={shown}")
        if role == "outcome" and meanings:
            seen = {comparable(value): str(value) for value in sample.filled(paths[0])}
            known = [f"{_short(seen[word])}: {meaning}" for word, meaning in meanings.items() if word in seen]
            if known:
                parts[-1] += f" ({', '.join(known[:6])})"
    return ", ".join(parts)


def as_flags(flags: Flags) -> str:
    return " ".join(f"--set {key}={shlex.quote(value)}" for key, value in flags.items())


def hint(sample: Sample, flags: Flags, reading: SampleReading) -> str:
    tried = f"{reading.accepted:,} of the {counted(len(sample.records), 'record')} tried"
    return (
        f"{sample.source}: cannot be sure which columns hold the comparison. {sample.columns.listed()}\n"
        f"  These flags read {tried}, as in {example(sample, reading)}. If that is right, add them:\n"
        f"    {as_flags(flags)}"
    )


def question(sample: Sample, settings: Settings, values_of: str | None) -> str:
    """`values_of` is a column that seems to hold results, in words that are not known."""
    lines = [f"{sample.source}: cannot tell which columns hold the comparison. {sample.columns.listed()}"]
    if sample.records:
        first = {path: sample.values(path)[0] for path in sample.paths}
        cells = [f"{_short(path)}={_short(str(value))}" for path, value in first.items() if value is not None]
        shown = cells if len(cells) <= 10 else [*cells[:10], "…"]
        lines.append(f"  Its {sample.unit} {sample.numbers[0]} has {', '.join(shown)}")
    if sample.is_too_wide:
        lines.append(
            f"  Only the first {len(sample.paths)} of its {len(sample.keys):,} columns were searched. One row can "
            f"rank up to limits.ranking_length ({settings.limits.ranking_length:,}) items."
        )
    if any("\\udc" in ascii(each) for each in (sample.paths, *sample.records[:20])):
        lines.append("  Some of its text is not UTF-8; name the encoding with input.encoding.")
    lines.append("  Name the columns, or give their numbers as in #3. The usual ways:")
    lines += [
        f"    {way + ':':<28}{as_flags({f'input.fields.{role}': 'COLUMN' for role in names.split()})}"
        for way, names in _WAYS.items()
    ]
    lines.append(
        "  With a column for each item, see input.fields.item_ranks, item_points and wins_over; for each place, places."
    )
    if values_of:
        seen = ", ".join(list(dict.fromkeys(_short(str(value)) for value in sample.filled(values_of)))[:8])
        lines.append(
            f"  If {values_of} ({seen}) is the result, list what its values mean in input.outcomes.a, .b and .tie."
        )
    return "\n".join(lines)


def _short(text: str) -> str:
    line = " ".join(text[: 4 * _LONGEST_SHOWN].split())
    return line if len(line) <= _LONGEST_SHOWN else f"{line[: _LONGEST_SHOWN - 1]}…"
