"""Deciding how a file is read.

The settings come first, and then the well-known layouts. Only if those read nothing is a layout guessed, from the names
and the values together, and tried on the sample. One that the file itself proves is used; one that merely works is
offered as a hint; and without either the user is asked.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from streamer.advisory import advisory
from streamer.config.load import with_flags
from streamer.config.settings import FieldNames, Settings
from streamer.config.values import texts
from streamer.decode.column_names import is_numbered
from streamer.decode.layouts import OPTIONAL_ROLES, Layout, contest_fields
from streamer.errors import StreamerError
from streamer.files.detect import wording
from streamer.files.detect import words as known
from streamer.files.detect.misreadings import Misreading, misreadings, time_column
from streamer.files.detect.outcomes import vocabulary
from streamer.files.detect.pairs import pair_guesses
from streamer.files.detect.rankings import best_worst_guesses, matrix_guesses, ranking_guesses, separator_in
from streamer.files.detect.sample import Flags, Guess, Sample, SampleReading, field_flags
from streamer.files.detect.sides import are_teams, item_pairs
from streamer.text import quoted


class HintError(StreamerError):
    """A refusal that comes with flags which were seen to work."""


@dataclass(frozen=True)
class ReadingPlan:
    sample: Sample
    settings: Settings
    """With the file's own keys for its columns, and whatever was worked out."""
    reading: SampleReading

    @property
    def fields(self) -> list[str]:
        """All that will be looked up."""
        contest = contest_fields(self.settings.input.fields)
        return list(
            dict.fromkeys([*self.sample.parser(self.settings).fields, *(contest.all_fields if contest else ())])
        )

    def warnings(self) -> list[str]:
        found: list[str] = []
        with advisory("the settings against the file"):
            found += self._absent_fields()
        for misreading in misreadings(self.sample, self.settings, self.reading):
            remedy = f". To mend that, add {wording.as_flags(misreading.remedy)}" if misreading.remedy else ""
            found.append(misreading.text + remedy)
        return found

    def _absent_fields(self) -> Iterator[str]:
        for field in self.sample.table.unknown_ignored if self.sample.table else ():
            yield f"no column {quoted(field)}, which input.ignore names"
        for field in self.settings.boards.split_by:
            key = self.sample.parser(self.settings).split_by.get(field)
            if self.sample.records and not (key and self.sample.filled(key)):
                yield f"none of the first records has {quoted(field)}, which boards.split_by names"

    def question(self) -> str:
        """For when nothing could be read."""
        with advisory("the file's columns"):
            results = (path for path in self.sample.paths if known.has(path, known.RESULTS | known.WINS))
            few = (path for path in results if 0 < len(set(map(str, self.sample.filled(path)))) <= 8)
            return wording.question(self.sample, self.settings, next(few, None))
        return f"{self.sample.source}: cannot tell which columns hold the comparison; name them in input.fields"


def plan_for(sample: Sample, settings: Settings) -> ReadingPlan:
    plan = _with_values(sample, _in_own_keys(sample, settings))
    if not plan.reading.accepted and sample.records:
        with advisory("other layouts"):
            plan = _guessed(plan) or plan
    if sample.table:
        _require_columns(plan)
    return plan


def _in_own_keys(sample: Sample, settings: Settings) -> Settings:
    """The same settings, with each name, number or range in `input.fields` replaced by the keys of its columns."""
    names, columns = settings.input.fields, sample.columns
    given = names.given()
    if isinstance(names.contest, str) and not columns.has(names.contest):
        given["contest"] = texts(names.contest) or (names.contest,)
    contest = contest_fields(names)
    if contest:
        defaults = {"contest": contest.keys, "item": (contest.item,)}
        if not names.points:
            defaults["rank"] = (contest.value,)
        given = {role: each for role, each in defaults.items() if columns.has(each[0])} | given
    keys: dict[str, object] = {}
    for role, named in given.items():
        found = []
        for field in named:
            own = _found(sample, field) if sample.table or is_numbered(field) else [field]
            if not own and sample.table:
                raise StreamerError(
                    f"{sample.source}: no column {quoted(field)}, which input.fields.{role} names. {columns.listed()}"
                )
            found += own or [field]
        takes_several = role == "contest" or isinstance(getattr(names, role), tuple)
        if len(found) > 1 and not takes_several:
            raise StreamerError(f"{sample.source}: input.fields.{role} takes one column, not {quoted(named[0])}")
        keys[role] = tuple(found) if takes_several else found[0]
    return replace(settings, input=replace(settings.input, fields=replace(names, **keys)))  # type: ignore[arg-type]


def _found(sample: Sample, field: str) -> list[str]:
    try:
        return sample.columns.find(field)
    except StreamerError as error:
        raise StreamerError(f"{sample.source}: {error}") from None


def _with_values(sample: Sample, settings: Settings) -> ReadingPlan:
    """Adds what the values of the known fields show about their notation, and tries the result."""
    try:
        layouts = sample.parser(settings).layouts
    except StreamerError as error:
        raise StreamerError(f"{sample.source}: {error}") from None
    used = [layout for layout in layouts if layout.fields and all(map(sample.filled, layout.fields))]
    if used:
        with advisory("the words for results, and the marks between ranked items"):
            settings = _with_notation(sample, settings, used[0])
    return ReadingPlan(sample, settings, sample.tried(settings))


def _with_notation(sample: Sample, settings: Settings, layout: Layout) -> Settings:
    if layout.form == "ranking" and not settings.input.separator:
        separator = separator_in(sample, layout.fields[0])
        if separator:
            return with_flags(settings, {"input.separator": separator})
    # The project's own JSON form has its own words.
    is_native = layout.fields == ("a", "b", "outcome") and not sample.table
    guess = vocabulary(sample, settings, layout) if layout.form == "outcome" and not is_native else None
    if guess:
        settings = with_flags(settings, guess.flags)
        if not guess.is_sure:
            raise HintError(wording.hint(sample, guess.flags, sample.tried(settings)))
    return settings


def _guessed(plan: ReadingPlan) -> ReadingPlan | None:
    """The plan for the first guess that works, if the file proves it. If it merely works, it is raised as a hint."""
    sample, given = plan.sample, plan.settings.input.fields.given()
    kept = {role: getattr(plan.settings.input.fields, role) for role in given if role in OPTIONAL_ROLES}
    settings = replace(plan.settings, input=replace(plan.settings.input, fields=FieldNames(**kept)))
    _refuse_teams(sample)
    optional = sample.parser(settings).optional
    lacks_time = "ts" not in given and not sample.filled(optional.get("ts", ""))

    def plan_with(flags: Flags) -> ReadingPlan:
        return _with_values(sample, _in_own_keys(sample, with_flags(settings, flags)))

    for flags, is_sure in _guesses(sample, settings):
        found = plan_with(flags)
        agrees_with_settings = given.items() <= found.settings.input.fields.given().items()
        if not (found.reading.works and agrees_with_settings):
            continue
        layout = found.reading.read[0].layout
        if set(optional.values()) & set(layout.all_fields) or any(map(sample.may_be_cut_off, layout.groups)):
            continue
        time = time_column(sample) if lacks_time else None
        if time:
            flags = flags | field_flags(ts=time.path)
            found = replace(found, settings=with_flags(found.settings, field_flags(ts=time.path)))
        likely = [each for each in misreadings(sample, found.settings, found.reading) if each.is_likely]
        if not all(misreading.remedy for misreading in likely):
            continue
        if is_sure and not likely and given.keys() == kept.keys():
            return found
        flags = flags | _remedies(likely)
        found = plan_with(flags)
        if sample.gives_events(found.settings, found.reading):
            raise HintError(wording.hint(sample, flags, found.reading))
    return None


def _refuse_teams(sample: Sample) -> None:
    pairs = item_pairs(sample)
    if are_teams(pairs):
        raise StreamerError(
            f"{sample.source}: each side has several items, as in {quoted(pairs[0].first)}, and teams are not "
            f"supported. To rank each team as one item, join its names into one column. {sample.columns.listed()}"
        )


def _guesses(sample: Sample, settings: Settings) -> Iterator[Guess]:
    yield from best_worst_guesses(sample)
    yield from matrix_guesses(sample, settings)
    yield from pair_guesses(sample, settings)
    yield from ranking_guesses(sample)


def _remedies(likely: list[Misreading]) -> Flags:
    flags: Flags = {}
    for key, value in (each for misreading in likely for each in misreading.remedy.items()):
        flags[key] = f"{flags[key]},{value}" if key == "input.ignore" and key in flags else value
    return flags


def _require_columns(plan: ReadingPlan) -> None:
    sample, settings = plan.sample, plan.settings
    parser, contest = sample.parser(settings), contest_fields(settings.input.fields)
    if not parser.layouts or (contest and not all(map(sample.columns.has, contest.all_fields))):
        raise StreamerError(plan.question())
    if settings.window.needs_time and not any(map(parser.time_fields, parser.layouts)):
        raise StreamerError(
            f"{sample.source}: a window by time needs each event's time; --set input.fields.ts=COLUMN. "
            f"{sample.columns.listed()}"
        )
