"""A table of votes that is edited at random, and the change events that Debezium would write for it."""

import random

from tests.support.rig import pair_counts

SOURCE = {"connector": "postgresql", "db": "club", "schema": "public", "table": "votes"}


def change(op, before=None, after=None, **source):
    return {"before": before, "after": after, "source": SOURCE | source, "op": op}


def counts_of(boards):
    """By name. A board whose rows are all gone counts as one that never was."""
    counts = {name: {pair: round(wins, 9) for pair, wins in pair_counts(each).items()} for name, each in boards.items()}
    return {name: pairs for name, pairs in counts.items() if pairs}


class Database:
    """With `restarts`, the connector now and then sends its last changes again, or takes a new snapshot."""

    def __init__(self, steps, seed, *, restarts=False):
        self._draw, self._rows, self._serial = random.Random(seed), {}, 0
        self.changes = []
        for _ in range(10):
            self._insert("r")
        first_deliveries = len(self.changes)
        for _ in range(steps):
            self._draw.choice([self._insert] * 4 + [self._update] * 3 + [self._delete, self._change_key])()
            if restarts and self._draw.random() < 0.05:
                if self._draw.random() < 0.2:
                    self.changes += [change("r", after=row) for row in self.rows]
                else:
                    self.changes += self.changes[self._draw.randint(first_deliveries, len(self.changes)) :]
                first_deliveries = len(self.changes)

    @property
    def rows(self):
        return list(self._rows.values())

    def _values(self):
        # So few items that many rows say the same, and edits often bring an earlier vote back.
        draw = self._draw
        winner, loser = draw.sample("abc", 2)
        return [
            {"winner": winner, "loser": loser},
            {"board": draw.choice(["tea", "coffee"])},
            {"weight": draw.choice([None, 0.5])},
            {"ts": 1_700_000_000 + 1000 * draw.randrange(200)},
            {"lang": draw.choice(["en", "fr", None])},
            {"note": draw.choice(["seen", None])},
        ]

    def _insert(self, op="c", values=None):
        self._serial += 1
        values = values or {column: value for part in self._values() for column, value in part.items()}
        self._rows[self._serial] = values | {"id": self._serial}
        self.changes.append(change(op, after=self._rows[self._serial]))

    def _update(self):
        before = self._draw.choice(self.rows[-6:] if self._draw.random() < 0.7 else self.rows)
        self._rows[before["id"]] = before | self._draw.choice(self._values())
        self.changes.append(change("u", before, self._rows[before["id"]]))

    def _delete(self):
        before = self._rows.pop(self._draw.choice(self.rows)["id"])
        self.changes += [change("d", before), None]
        if not self._rows:
            self._insert()
        return before

    def _change_key(self):
        self._insert(values=self._delete())
