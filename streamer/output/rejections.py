"""How much of the input was rejected, why, and what would mend it, for the terminal and the page alike."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import fields

from msgspec import Struct

from streamer.config.settings import LimitSettings
from streamer.errors import BadEventError
from streamer.text import percent

NOTICEABLE_SHARE = 0.01
LIMITS = tuple(f"limits.{each.name}" for each in fields(LimitSettings))

_LIMIT = re.compile("|".join(map(re.escape, LIMITS)))
_FIELDS = "name the right fields with input.fields"
_REMEDIES = {
    "encoding": "name the file's encoding with input.encoding",
    "json": "if this is not JSON, name its format with input.format",
    "csv": "if this is not a table, name its format with input.format",
    "form": _FIELDS,
    "type": _FIELDS,
    "name": _FIELDS,
    "self_match": _FIELDS,
    "repeated_item": "check input.fields.ranking, or input.fields.contest and input.fields.item",
    "ranking": "check input.fields.ranking",
    "outcome": "check input.fields.outcome, and list its values in input.outcomes",
    "weight": "check input.fields.weight",
    "number": "check input.decimal_mark, and the columns in input.fields",
    "time": "check input.fields.ts and input.date_order",
    "undo": "send each undo with all the fields of its original, or raise input.undo_horizon",
    "envelope": "have the database log each row's old values, and Debezium send whole change events",
    "key": "key each record by its board, or set kafka.sharding=none",
    "partition": "partition the records as the Java client does, or set kafka.sharding=none",
}


def limit_of(error: BadEventError) -> str | None:
    """The setting that the error names. It comes after any name that the error quotes."""
    found = _LIMIT.findall(str(error)) if error.cause == "limit" else None
    return found[-1] if found else None


class Summary(Struct, frozen=True):
    accepted: int
    rejected: int
    repeats: int | None
    """None if events have no ids."""
    rejected_by_cause: dict[str, int]

    def totals(self) -> dict[str, int]:
        totals = {"accepted": self.accepted, "rejected": self.rejected}
        return totals if self.repeats is None else totals | {"repeats": self.repeats}

    def as_message(self) -> dict[str, object]:
        return {"type": "summary", **self.totals(), "rejected_by_cause": self.rejected_by_cause}


class RejectedShare(Struct, frozen=True):
    share: float
    rejected: int
    records: int
    cause: str
    """The commonest."""
    headline: str
    explanation: str


class Tally:
    def __init__(self) -> None:
        self.usable = 0
        """Records that were accepted, or skipped on purpose."""
        self.by_cause: Counter[str] = Counter()
        self.by_limit: Counter[str] = Counter()

    def share(self) -> float:
        rejected = self.by_cause.total()
        return rejected / (rejected + self.usable) if rejected else 0.0

    def report(self, least: float = NOTICEABLE_SHARE) -> RejectedShare | None:
        """None unless at least that share was rejected."""
        if not (share := self.share()) or share < least:
            return None
        rejected, cause = self.by_cause.total(), _commonest(self.by_cause)
        records = rejected + self.usable
        remedy = _REMEDIES.get(cause, "no setting allows these, so mend the records")
        if cause == "limit" and self.by_limit:
            remedy = f"raise {_commonest(self.by_limit)}"
        return RejectedShare(
            share,
            rejected,
            records,
            cause,
            f"{percent(share)} of the records were rejected",
            f"The results leave out {rejected:,} of {records:,}. "
            f"The main cause is '{cause}' ({self.by_cause[cause]:,}): {remedy}.",
        )


def _commonest(counts: Mapping[str, int]) -> str:
    return max(sorted(counts), key=counts.__getitem__)
