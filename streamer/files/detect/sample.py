"""A file's first records, and trying settings on them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from streamer.config.settings import Settings, WindowSettings
from streamer.decode.column_names import ColumnNames
from streamer.decode.forms import Comparison
from streamer.decode.item_names import MeetsOwnAliasError
from streamer.decode.layouts import Layout, Record, lookup
from streamer.decode.parser import EventParser
from streamer.decode.rankings import by_keys
from streamer.decode.values import number_of
from streamer.engine.events import UNRANKED
from streamer.errors import BadEventError

SAMPLE_RECORDS = 1000
# Settings by their dotted keys, each as the text that would follow `--set KEY=`.
Flags = dict[str, str]

_MOST_PATHS, _DEEPEST_PATH = 400, 4
# Columns that belong together may have a few others between them.
_WIDEST_GAP = 10


class Guess(NamedTuple):
    flags: Flags
    is_sure: bool
    """Whether the file says so itself. Otherwise it fits, and a person should confirm it."""


def field_flags(**roles: str | None) -> Flags:
    return {f"input.fields.{role}": field for role, field in roles.items() if field}


class ReadRecord(NamedTuple):
    at: int
    """Its index in the sample. A contest stands at its first row."""
    layout: Layout
    comparisons: list[Comparison]


@dataclass
class SampleReading:
    """What some settings make of a sample's comparisons. Times, boards and weights are not tried."""

    read: list[ReadRecord] = field(default_factory=list)
    accepted: int = 0
    rejected: Counter[str] = field(default_factory=Counter)

    @property
    def works(self) -> bool:
        """Records that lack a field, such as matches still to be played, count against it only if they are most."""
        wrong = self.rejected.total() - self.rejected["form"] - self.rejected["encoding"]
        return self.accepted > 0 and wrong <= self.accepted / 9 and self.rejected["form"] <= 4 * self.accepted

    @property
    def layout(self) -> Layout | None:
        """The commonest."""
        uses = Counter(record.layout for record in self.read)
        return max(uses, key=uses.__getitem__, default=None)


@dataclass
class Sample:
    source: str
    records: list[Record]
    numbers: list[int]
    """Each record's line, or its number in `unit`s."""
    unit: str
    table: ColumnNames | None
    """None for JSON records, which have no header."""
    ignore: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self._values: dict[str, list[Any]] = {}
        self._numbers: dict[str, list[float | None]] = {}

    @cached_property
    def keys(self) -> list[str]:
        """The columns, or the top-level keys of JSON records."""
        if self.table:
            return self.table.in_use
        return list(dict.fromkeys(key for record in self.records for key in record))

    @cached_property
    def paths(self) -> list[str]:
        """The first columns, with those that hold objects or pairs of values opened up. Guesses see only these."""
        found: dict[str, None] = {}
        for key in self.keys[:_MOST_PATHS]:
            values = [record[key] for record in self.records[:200] if record.get(key) is not None]
            found |= dict.fromkeys(path for value in values or [None] for path in _paths(str(key), value))
        return [path for path in found if path not in self.ignore][:_MOST_PATHS]

    @property
    def is_too_wide(self) -> bool:
        """Whether it has columns that guesses do not see."""
        return len(self.keys) > _MOST_PATHS

    def may_be_cut_off(self, group: Iterable[str]) -> bool:
        """Whether a group of columns may go on among those that guesses do not see."""
        return self.is_too_wide and not set(group).isdisjoint(self.paths[-_WIDEST_GAP:])

    @cached_property
    def columns(self) -> ColumnNames:
        return self.table or ColumnNames(self.paths)

    def values(self, path: str) -> list[Any]:
        """One for each record, or None."""
        if path not in self._values:
            self._values[path] = [lookup(record, path) for record in self.records]
        return self._values[path]

    def filled(self, path: str) -> list[Any]:
        return [value for value in self.values(path) if value is not None]

    def rows(self, paths: Iterable[str]) -> list[tuple[Any, ...]]:
        """Each record's values at these paths."""
        return list(zip(*map(self.values, paths), strict=True))

    def numeric(self, path: str) -> list[float | None]:
        """As `values`, with None for what is no number."""
        if path not in self._numbers:
            self._numbers[path] = list(map(_number, self.values(path)))
        return self._numbers[path]

    def is_numeric(self, path: str) -> bool:
        count = sum(number is not None for number in self.numeric(path))
        return count > 0 and count >= 0.8 * len(self.filled(path))

    def parser(self, settings: Settings) -> EventParser:
        return EventParser(settings, self.table, contest_rows=True)

    def tried(self, settings: Settings) -> SampleReading:
        mark = settings.input.decimal_mark or "point"
        parser = self.parser(
            replace(settings, window=WindowSettings(), input=replace(settings.input, decimal_mark=mark))
        )
        reading = SampleReading()
        for index, record in enumerate(self.records):
            with _counting_rejections(reading, 1):
                layout, values = parser.layout_of(record)
                comparisons = parser.forms.read(layout, record, values)
                if comparisons:
                    reading.read.append(ReadRecord(index, layout, comparisons))
                    reading.accepted += 1
        return self._in_contests(reading, parser) if parser.contest else reading

    def gives_events(self, settings: Settings, reading: SampleReading) -> bool:
        """Whether most of what was read also has a sound weight and board. Rows further on may settle a time."""
        parser, sound = self.parser(settings), 0
        for record in reading.read:
            try:
                if parser.row_events(self.records[record.at]):
                    sound += 1
            except BadEventError as error:
                if error.cause in ("time", "number"):
                    sound += 1
        return sound > len(reading.read) / 2

    def _in_contests(self, rows: SampleReading, parser: EventParser) -> SampleReading:
        """From a reading with one item in each row to one with a ranking for each contest."""
        fields = parser.contest
        assert fields
        reading = SampleReading(rejected=rows.rejected)
        labels = self.rows([*fields.keys, *filter(None, [parser.optional.get("board")])])
        values = self.values(fields.value)
        sort_keys, contests = {}, defaultdict(list)
        for row in rows.read:
            with _counting_rejections(reading, 1):
                sort_keys[row.at] = parser.forms.sort_key(values[row.at], "", is_points=fields.has_points)
                contests[row.layout, *map(str, labels[row.at])].append(row)
        for members in contests.values():
            with _counting_rejections(reading, len(members)):
                names = [row.comparisons[0].items[0] for row in members]
                keys = [sort_keys[row.at] for row in members]
                items, levels = by_keys(names, keys, 10**9, parser.forms.names.merged)
                if not items or levels[0] == UNRANKED:
                    raise BadEventError("ranking", "")
                reading.read.append(members[0]._replace(comparisons=[Comparison(items, levels)]))
                reading.accepted += len(members)
        return reading


@contextmanager
def _counting_rejections(reading: SampleReading, records: int) -> Iterator[None]:
    try:
        yield
    except MeetsOwnAliasError:
        # It is no sign that the file is misread.
        pass
    except BadEventError as error:
        reading.rejected[error.cause] += records


def _number(value: object) -> float | None:
    if isinstance(value, bool | str) and str(value).lower() in ("true", "false"):
        return 1.0 if str(value).lower() == "true" else 0.0
    with suppress(BadEventError):
        return None if value is None else number_of(value, "", from_text=True, decimal_mark="point")
    return None


def _paths(path: str, value: object) -> Iterator[str]:
    is_shallow = path.count(".") < _DEEPEST_PATH
    if isinstance(value, Mapping) and value and is_shallow:
        for key, inner in value.items():
            yield from _paths(f"{path}.{key}", inner)
        return
    yield path
    if isinstance(value, list) and len(value) == 2 and is_shallow:
        for index, inner in enumerate(value):
            yield from _paths(f"{path}.{index}", inner)
