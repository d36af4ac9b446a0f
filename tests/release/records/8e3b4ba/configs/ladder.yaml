# A ladder for football, or any game with scores, in which recent results count most.
#
#   streamer replay -c configs/ladder.yaml simulated_league.csv    # after `streamer samples`
#
# The columns are also those of martj42/international_results:
#
#   date,home_team,away_team,home_score,away_score,tournament
#   1872-11-30,Scotland,England,0,0,Friendly

input:
  fields:
    a: home_team
    b: away_team
    score_a: home_score
    score_b: away_score
    ts: date

# boards:
#   split_by: [tournament]  # A ladder for each competition too.

items:
  inactive_after: 8y      # A team that has stopped playing leaves the list.

window:
  half_life: 4y           # A match counts half after four years, and a quarter after eight.

recompute:
  every: 1y

tiers:
  count: 8                # Divisions. Leave it out to have as many as the results can tell apart.

drift:
  detector: none          # Teams rise and fall all the time, and the decay follows them.
