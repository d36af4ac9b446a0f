# Search results judged side by side: a board for each query, spread over several instances.
#
#   streamer run -c configs/search.yaml       # up to one instance for each partition of the events topic
#   streamer produce -c configs/search.yaml judgements.jsonl
#
#   {"query": "red shoes", "preferred": {"id": "sku-7"}, "other": {"id": "sku-3"}, "judgement_id": "j-1001"}
#
# Producers must key each record by its query, and partition as Java does (librdkafka: partitioner=murmur2_random).
# Give the topic its partitions first: with by_key, their number cannot change without a reset.

input:
  fields:
    board: query
    winner: preferred.id
    loser: other.id
    id: judgement_id      # A judgement that is sent twice counts once.
  id_horizon: 200         # Each board remembers up to this many ids, at 120 bytes each.

limits:                   # For each partition.
  items_per_board: 200
  state_size: 1GB

window:
  half_life: 2000         # In the query's own events, so that a rare query keeps what it has learned.

recompute:
  every_events: 100
  pending_delay: 1m       # Most queries are quiet, and this gathers their events into fewer updates.

tiers:
  count: 3

kafka:
  group_id: search-tiers
  sharding: by_key
  topics:
    events: search.judgements
    updates: search.tiers
    alerts: search.alerts
    rejected: search.rejected
    state: search.state
