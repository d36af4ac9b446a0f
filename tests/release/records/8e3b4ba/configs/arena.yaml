# A model arena: the leaderboard of the last 30 days.
#
#   streamer run -c configs/arena.yaml
#   streamer replay -c configs/arena.yaml battles.jsonl
#
# Chatbot Arena's fields need no mapping:
#
#   {"model_a": "amber", "model_b": "birch", "winner": "model_b", "tstamp": 1735689600}
#
# On Kafka the record time serves where there is no tstamp. To replay a file without times, count by events:
# --set window.time= --set window.events=20000 --set recompute.every=

input:
  fields:                 # Remove any that your table has no column for.
    voter: judge          # Limits what one voter can do. Also set STREAMER_VOTERS__KEY.
    undo: retracted       # A battle that is sent again with this field true is taken back.

boards:
  split_by: [language]    # A board for each language too, such as default/language=French.

items:
  aliases: amber-preview=amber  # old=new. The history moves to the new name.
  hidden: [unreleased-model]
  inactive_after: 14d

advice:
  pairs: 50               # Each update says which battles would teach most.

window:
  time: 30d
  panes: 30               # The oldest day leaves at each midnight, UTC.

limits:
  time_ahead: 1h          # A producer with a wrong clock cannot move the window into the future.

recompute:
  every: 1h               # So an update's `changes` are those of the last hour,
  pending_delay: 30s      # and a vote shows within half a minute.

kafka:
  group_id: arena-tiers
  topics:
    events: arena.battles
    updates: arena.tiers
    alerts: arena.alerts
    rejected: arena.rejected
    state: arena.state
