# Every setting, at its default. Your own file needs only those that you change: streamer run -c FILE.yaml
# An empty value is unset. docs/concepts.md explains the terms, and docs/commands.md precedence, durations and sizes.

input:                          # docs/input.md
  format: auto                  # Of files: auto, jsonl, json, csv, tsv, xlsx, parquet, arrow, pgn, preflib, sushi or kcat.
  encoding:                     # Of files, as in cp1251. Unset: detected.
  date_order:                   # dmy, mdy or ymd, for dates like 01/02/2024. Unset: a table's other dates decide.
  decimal_mark:                 # point or comma, for numbers like 1,500. Unset: a table's other numbers decide.
  envelope:                     # debezium: each record is a change to a row of a table. docs/databases.md
  records:                      # The dotted path of the records in a JSON document, as in rounds.*.matches. Unset: detected.
  sheet:                        # Of a workbook. Unset: the first that can be read.
  header_rows:                  # Of a table: 0, 1 or more. Unset: detected.
  ignore:                       # A list of columns to leave out, such as a board or a weight that means something else.
  separator:                    # Between the items of a ranking in one cell. Unset: detected.
  not_items:                    # A list of names that only stand in for an item, such as BYE or NA.
  not_ranked:                   # A list of ranks or points that mean unranked, such as 0 or 99.
  numeric_names: false          # 7.0 and 7 are one item.
  named_winners: false          # An outcome is the winner's name or a tie, never a side: for items called A and B.
  listed_twice: false           # Of files: each match has a row for either side, and counts once.
  unranked_last: false          # PrefLib only: the items that a ballot leaves out lose to those that it ranks.
  max_expansion: 100            # How many times its size a file may unpack to, if it holds next to no events.
  max_files: 30000              # The files to read in a folder or a zip archive, with those in archives inside it.
  max_cells: 100000000          # The cells that a sheet may span, empty ones included.
  fields:                       # Your column, its number as in "#3", or a dotted JSON path. Unset: the usual layouts.
    winner:                     # The item that won,
    loser:                      #   and the one that lost.
    a:                          # One side,
    b:                          #   and the other. They need an outcome, scores or counts.
    outcome:                    # a, b, tie, the winner's name, or a value in input.outcomes.
    score_a:                    # The score of a,
    score_b:                    #   and of b. The higher wins, and equal scores tie.
    score:                      # Both scores in one cell, as in 2-1.
    wins_a:                     # Counts that are already added up: how often a won,
    wins_b:                     #   how often b did,
    ties:                       #   and how often they tied.
    wins_over:                  # For a matrix: a list of columns, each with how often a beat the item above it.
    ranking:                    # A list, best first,
    unranked:                   #   and a list of the items that lose to all of those.
    places:                     # A list of columns, one for each place.
    item_ranks:                 # A list of columns, one for each item, with its rank,
    item_points:                #   or with its points.
    items:                      # Columns, or one list: the names for item_ranks or item_points, or all shown for best.
    best:                       # The item that was picked as the best,
    worst:                      #   and perhaps the one picked as the worst.
    contest:                    # For files with one row per item: the columns that the rows of one ranking share,
    item:                       #   the row's item,
    rank:                       #   and its place, the lowest being best,
    points:                     #   or its points, the highest being best.
    board:                      # The set of items that the event belongs to.
    ts:                         # When it happened.
    weight:                     # How much it counts; see estimate.weights.
    neutral:                    # Set this to a field that is true where neither a nor b had the advantage.
    voter:                      # Who voted. docs/voters.md
    undo:                       # Where this is true, the event takes back its original. docs/corrections.md
    id:                         # Set this to skip an event whose id its board has already had.
  outcomes:                     # Lists of your outcome field's values. Unset: the well-known words.
    a:                          # Side a won.
    b:                          # Side b won.
    tie:                        # They tied.
    skip:                       # There was no result.
  id_horizon: 100000            # How many of its latest ids each board remembers.
  undo_horizon: 1000000         # How many of a board's last events an undo can reach.

limits:                         # An event that would pass one is rejected, with the cause `limit`. docs/limits.md
  record_size: 1MB              # One record, line or row.
  nesting: 64                   # Depth of JSON, from 3 to 500.
  ranking_length: 3000          # Items in one event, the unranked included.
  name_length: 512              # Characters in the name of an item or a board.
  items_per_board: 1000000      # A full board still takes events among the items that it has.
  boards: 1000000               # Boards in one replay, or in one task of the service (see kafka.sharding).
  time_ahead:                   # In the service, how far an event's ts may be past its Kafka record time, as in 1h.
  categories: 200               # Boards that one field of boards.split_by may add to each board.
  state_size: 16GB              # Memory for one replay's or task's boards. New boards and items stop at three quarters of it.

boards:                         # docs/limits.md
  split_by:                     # Fields whose values each get a board too, as in [language]. docs/categories.md
  expire_after:                 # Drop a board that has had no event for this much event time, as in 30d.

items:                          # docs/items.md
  aliases:                      # Old names with their new ones, as in {Zaïre: DR Congo}. Their histories are merged.
  hidden:                       # Items to leave off the list. Their results still inform the others.
  inactive_after:               # Leave off an item that has had no event for this much event time, as in 90d.

voters:                         # With input.fields.voter. docs/voters.md
  damping: 0.1                  # How fast one voter's repeated votes on an item lose weight. 0: never.
  exclude:                      # Ids, or their hashes, whose votes are skipped.
  # key:                        # A secret for hashing ids. Better: STREAMER_VOTERS__KEY. Unset: anyone can test an id.

window:                         # Set at most one of the first three. None: all history. docs/counting.md
  events:                       # Count only each board's latest events, as in 20000.
  time:                         # Count only the latest stretch of event time, as in 7d.
  half_life:                    # Halve an event's weight after this long (30d) or this many events (5000).
  panes: 20                     # A sliding window drops its oldest events in this many steps, from 2 to 1000.

estimate:                       # docs/estimate.md
  prior:                        # How hard scores are pulled to their mean; lower lets them spread. Unset: learned from the log.
  side_advantage: false         # Fit an advantage for side a (home, or shown first), and take it out of the ranking.
  weights: count                # count: a weight of 5 is five events. importance: one event that matters five times as much.
  model: auto                   # auto: add current ratings where strengths move. steady: never. moving: the median, buckets
                                #   and tiers follow them too. docs/current.md

counts:
  min_pair_count:               # Use each pair's own win share, topped up to this many comparisons from a fit. 0: no
                                #   topping up. Unset: each pair is shrunk towards Bradley-Terry by a learned amount.

recompute:                      # With neither of the first two, steps grow from 10 events to 100,000, and
                                #   further on a large board. docs/counting.md
  every_events:                 # Publish an update whenever a board's events reach a multiple of this.
  every:                        # Publish one whenever its event time enters a new period this long, as in 1h.
  pending_delay: 2s             # The service publishes events that no update has covered after this wall-clock wait.

median:                         # docs/ranking.md, for this section and for buckets and tiers
  effort: fast                  # fast: a bounded search. exact: go on to seek a proof, at every update.

buckets:
  method: bumerank              # bumerank: merge neighbours. optimal: the least dimension for the tolerance.
  epsilon:                      # The tolerated distortion, ε. Unset: relative_epsilon decides.
  relative_epsilon: 0.8         # ε as a share of the median's risk, from 0 to 1. Lower gives larger buckets.
  max_dimension:                # The most parameters that the buckets may need (d_max), as in 1e6. Unset: no limit.

tiers:
  count:                        # So many tiers, where the evidence allows. Unset: chosen from the data, 10 at most.
  min_comparisons: 8            # An item with fewer independent comparisons than this is not yet placed.

advice:                         # docs/advice.md
  pairs:                        # Give each update `next_pairs`: so many pairs whose votes would teach most.

drift:                          # docs/drift.md
  detector: auto                # auto; river's adwin, page_hinkley or kswin; or none.
  events_between_false_alerts: 10000000  # The mean for auto, on each board; 1000 or more. Lower alerts sooner.
  restart_counts: false         # When the detector alerts, drop the board's counts from before the change.
  threshold:                    # A plain rule on each regular update's buckets.distortion, whatever the detector.
    above:                      # Alert when it exceeds this. Unset: no rule.
    clear_below:                # Alert again only after it has fallen to this. Unset: 90% of `above`.

kafka:                          # docs/operations.md
  bootstrap_servers: localhost:9092  # One address, a list, or several with commas between them.
  group_id: bumerank-streamer   # Instances with the same group share the work.
  topics:
    events: bumerank.events     # The input: one topic, or a list. `run` waits for them, and `produce` creates the first.
    updates: bumerank.updates   # Leaderboards, and board_gone. `run` creates this topic and the next three.
    alerts: bumerank.alerts     # Drift alerts. It may be the same topic as updates.
    rejected: bumerank.rejected # Bad records, with the cause in their headers.
    state: bumerank.state       # Checkpoints. It must be compacted.
  new_topics:                   # For the topics that we create. Unset: the broker's defaults.
    partitions:                 # The state topic has one for each task instead.
    replication_factor:
    min_insync_replicas:
  compression: none             # Of what we write: none, gzip, snappy, lz4 or zstd. All of them are read.
  sharding: none                # none: one task reads every partition. by_key: the key is the board, and
                                #   each partition is a task.
  client: auto                  # kafka-python or confluent. auto: confluent, if the `fast` extra is installed.
  guarantee: exactly_once       # Or at_least_once, which uses no transactions and may repeat messages.
  check_partitions: true        # With by_key, reject a record that is not where Java's partitioner puts its key.
  on_lost_events: stop          # When unread events were deleted, or the topic was replaced: stop or continue.
  on_all_rejected: wait         # When changed input settings reject all of a task's first 100 records: wait or continue.
  top_items: 3000               # An update lists this many items at most, or fewer if its topic has no room for them.
  commit_interval: 5s           # The longest wait between commits while events come. Messages go out sooner.
  partition_wait: 10s           # How long the merge by time waits for a partition that has events but sends none.
  connect_timeout: 15s          # How long a command tries to reach Kafka when it starts.
  session_timeout: 10s          # How long the group waits for a silent instance before moving its tasks.
  security_protocol: PLAINTEXT  # PLAINTEXT, SSL, SASL_PLAINTEXT or SASL_SSL.
  tls:                          # For SSL and SASL_SSL. The files are PEM.
    ca_file:                    # The authorities to trust. Unset: the system's.
    cert_file:                  # The client's certificate, for mutual TLS.
    key_file:                   # Its private key, if that is not in cert_file.
    key_password_file:          # Holds the key's password. STREAMER_KAFKA__TLS__KEY_PASSWORD outranks it.
    check_hostname: true        # Require the broker's certificate to name its host.
  sasl:                         # For SASL_PLAINTEXT and SASL_SSL. docs/security.md
    mechanism:                  # PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512, with a user and a password; or OAUTHBEARER.
    username:                   # The user to log in as.
    password_file:              # Holds the password. STREAMER_KAFKA__SASL__PASSWORD outranks it.
    oauth:                      # For OAUTHBEARER: client credentials, or else a provider.
      token_url:                # The token endpoint.
      client_id:
      client_secret_file:       # Holds the secret. STREAMER_KAFKA__SASL__OAUTH__CLIENT_SECRET outranks it.
      scope:                    # Several have spaces between them.
      audience:                 # Whom the token is for, where the endpoint asks for that.
      parameters:               # More for the request, such as resource, as name=value with commas between them.
      ca_file:                  # The authorities to trust for the endpoint. Unset: the system's.
      provider:                 # module:function, which returns a token and its expiry.
      extensions:               # SASL extensions, as name=value with commas between them.
  schema_registry:              # For Avro, Protobuf and JSON Schema records. It needs the `registry` extra.
    url:                        # Of a registry with Confluent's API.
    username:
    password_file:              # Holds the password. STREAMER_KAFKA__SCHEMA_REGISTRY__PASSWORD outranks it.
    ca_file:                    # The authorities to trust. Unset: the system's.
  properties:                   # Passed to the Kafka client, by Kafka's names, as in {linger.ms: 20}.

http:                           # The page, metrics and health checks. docs/page.md, docs/monitoring.md
  host: 127.0.0.1               # 0.0.0.0 is every IPv4 interface. There is no login.
  port:                         # Unset: 8642, or a free port if that is taken. 0 turns the server off.
  advertised_host:              # Where other instances reach this one. Unset: host, or this machine's own address.

log:
  level: info                   # debug, info, warning or error. debug adds the Kafka client's own log.
  format: text                  # text, or json for one object a line.
