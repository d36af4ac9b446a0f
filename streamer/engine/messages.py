"""What the service publishes. `docs/messages.md` describes each field.

A field with a default was added after the first release, whose messages may still lie in a topic.
"""

import hashlib
from typing import Annotated, Literal

import msgspec
from msgspec import UNSET, Meta, Struct, UnsetType

SCHEMA = 1

Trigger = Literal["count", "time", "alert", "pending", "end"]
Kind = Literal["distortion", "item"]
Approximation = Literal["intervals", "tiers", "distortion", "median"]
Direction = Literal["up", "down"]
Reason = Literal["expired", "reset"]


class MedianReport(Struct, frozen=True):
    order: list[str]
    risk: float
    lower_bound: float
    optimal: bool


class BucketReport(Struct, frozen=True):
    method: str
    order: list[list[str]]
    distortion: float
    log10_dimension: float
    epsilon: float
    distortion_interval: list[float]


class TierReport(Struct, frozen=True):
    order: list[list[str]]
    distortion: float
    capped: bool = False


class HeadToHead(Struct, frozen=True):
    item: str
    wins: float
    losses: float


class CurrentRating(Struct, frozen=True, gc=False):
    score: float
    score_interval: list[float]
    place: int | None
    tier: int | None
    idle: bool = False


class ItemReport(Struct, frozen=True, gc=False):
    item: str
    comparisons: float
    rank_interval: list[int]
    provisional: bool
    rank: int | None = None
    tier: int | None = None
    score: float | None = None
    score_interval: list[float] | None = None
    placed: bool = True
    ranked_above: HeadToHead | None = None
    place: int | None = None
    current: CurrentRating | None = None


class CurrentTruncated(Struct, frozen=True):
    total: int
    idle: int
    items: list[ItemReport]


class CurrentReport(Struct, frozen=True):
    order: list[str]
    leads: bool
    side_advantage: float | None = None
    truncated: CurrentTruncated | UnsetType = UNSET


class Move(Struct, frozen=True, gc=False, rename={"before": "from", "after": "to"}):
    item: str
    before: int | None
    after: int | None


class Changes(Struct, frozen=True):
    since_event: int
    items: list[Move]


class Coverage(Struct, frozen=True):
    comparisons: float
    pairs_seen: float
    pairs_topped_up: float
    separate_groups: list[list[str]]


class WindowReport(Struct, frozen=True):
    events: int | None
    late: int
    future: int


class SideAdvantage(Struct, frozen=True):
    points: float
    interval: list[float]
    win_chance: float


class EstimateReport(Struct, frozen=True):
    method: str
    prior: float
    model_weight: float | None
    side_advantage: SideAdvantage | None
    overlooked_side_advantage: float | None
    approximate: list[Approximation] = []


class VoterRecord(Struct, frozen=True):
    voter: str
    votes: float
    share: float
    weight_kept: float
    agreement: float
    expected_agreement: float


class VoterReport(Struct, frozen=True):
    count: int
    weight_kept: float
    design_effect: float
    busiest: list[VoterRecord]
    unusual: list[VoterRecord]


class Truncated(Struct, frozen=True):
    listed: int
    total: int


class _Message(Struct, frozen=True, tag_field="type"):
    schema: int
    board: str
    id: str
    events: int
    ts: str | None


class BucketUpdate(_Message, frozen=True, tag="bucket_update"):
    trigger: Trigger
    median: MedianReport
    buckets: BucketReport
    tiers: TierReport
    items: list[ItemReport]
    changes: Changes
    coverage: Coverage
    window: WindowReport
    tier_changes: Changes | None = None
    estimate: EstimateReport | None = None
    truncated: Truncated | None = None
    next_pairs: list[Annotated[list[str], Meta(min_length=2, max_length=2)]] | UnsetType = UNSET
    voters: VoterReport | UnsetType = UNSET
    current: CurrentReport | None = None


class DistortionChange(Struct, frozen=True):
    before: float
    after: float


class Mover(Struct, frozen=True):
    item: str
    direction: Direction
    old_position: int
    new_position: int
    old_position_interval: list[int] | None = None
    new_position_interval: list[int] | None = None


class DriftAlert(_Message, frozen=True, tag="drift_alert"):
    kind: Kind
    detector: str
    since_event: int
    since_ts: str | None
    distortion: DistortionChange
    items: list[Mover]
    message: str
    truncated: Truncated | None = None


class BoardGone(_Message, frozen=True, tag="board_gone"):
    reason: Reason


Message = BucketUpdate | DriftAlert | BoardGone

encode = msgspec.json.Encoder().encode


def message_id(*identity: object, generation: int = 0) -> str:
    """Made from discrete facts only, since the last digit of a float may differ between machines."""
    return hashlib.blake2b(encode((*identity, generation) if generation else identity), digest_size=16).hexdigest()


def rounded(number: float) -> float:
    """Without the digits that only rounding decides."""
    return float(f"{number:.12g}")
