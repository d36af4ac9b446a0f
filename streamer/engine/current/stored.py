"""Ratings and anchors as state. A record array is stored field by field, so that a later format can add fields."""

import numpy as np

from streamer.engine.state.saved import BadStateError, Saved, State
from streamer.maths.moving import filters, pace
from streamer.maths.moving.pace import Records
from streamer.maths.moving.ratings import Anchor, Ratings


def ratings_state(ratings: Ratings, size: int) -> State:
    ratings = ratings.of_items(np.arange(size))
    return {
        "board_pace": _records_state(ratings.board_pace),
        "item_pace": _records_state(ratings.item_pace),
        "board_filters": _records_state(ratings.board_filters),
        "item_filters": _records_state(ratings.item_filters),
        "side_trust": ratings.side_trust,
        "unit": ratings.unit,
    }


def load_ratings(saved: Saved, size: int) -> Ratings:
    ratings = Ratings(
        _load_records(saved.section("board_pace"), pace.BOARD_PACE, 1),
        _load_records(saved.section("item_pace"), pace.ITEM_PACE, size),
        _load_records(saved.section("board_filters"), filters.BOARD_FILTERS, 1),
        _load_records(saved.section("item_filters"), filters.ITEM_FILTERS, size),
        saved.number("side_trust"),
        saved.number("unit"),
    )
    if ratings.unit <= 0 or (ratings.item_filters["variances"] < 0).any():
        raise BadStateError("the current ratings have an impossible value")
    return ratings


def load_anchor(saved: Saved, size: int) -> Anchor:
    strengths = saved.floats("strengths", None, signed=True)
    if len(strengths) > size:
        raise BadStateError("a stored fit has more items than its board")
    return Anchor(
        strengths=strengths,
        variances=saved.floats("variances", len(strengths)),
        games=saved.floats("games", len(strengths)),
        newcomer_variance=saved.number("newcomer_variance"),
        advantage=saved.number("advantage"),
        side_trust=saved.number("side_trust"),
        unit=saved.number("unit"),
    )


def _records_state(records: Records) -> State:
    return {name: records[name] for name in records.dtype.names or ()}


def _load_records(saved: Saved, dtype: np.dtype[np.void], length: int) -> Records:
    records = np.zeros(length, dtype)
    for name in dtype.names or ():
        records[name] = saved.floats(name, *records[name].shape, signed=True)
    return records
