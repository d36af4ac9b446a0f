# Example Prometheus rules, for instances scraped as the job `streamer`. The thresholds are starting points.
groups:
  - name: bumerank-streamer
    rules:
      - alert: StreamerDown
        expr: up{job="streamer"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: StreamerNotConsuming
        expr: max by (job) (streamer_phase{phase="running"}) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No instance is consuming. Their logs say what they are waiting for.

      - alert: StreamerPartitionNotConsumed
        expr: max by (job, partition) (streamer_partition_consumed) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No instance consumes partition {{ $labels.partition }}. Another program may have joined the group."

      - alert: StreamerStalled
        expr: streamer_silent_seconds > 120
        labels: {severity: critical}
        annotations:
          summary: "The loop of {{ $labels.instance }} has not turned for two minutes."

      - alert: StreamerTaskStuck
        expr: streamer_task_stuck_seconds > 60
        labels: {severity: critical}
        annotations:
          summary: "Task {{ $labels.task }} on {{ $labels.instance }} cannot go on. /readyz and the log say why."

      - alert: StreamerEventsTopicCompacted
        expr: max by (job, topic) (streamer_events_topic_compacted) > 0
        labels: {severity: critical}
        annotations:
          summary: "Compaction deletes events from {{ $labels.topic }}. Set its cleanup.policy to delete."

      - alert: StreamerFallingBehind
        expr: sum by (job) (streamer_lag_records) > 10000 and sum by (job) (deriv(streamer_lag_records[10m])) >= 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The backlog is large and is not shrinking.

      - alert: StreamerRejectingEvents
        expr: >
          sum by (job, cause) (rate(streamer_events_rejected_total[10m]))
          > on (job) group_left 0.01 * sum by (job) (rate(streamer_events_accepted_total[10m]))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Many events are rejected with the cause {{ $labels.cause }}. The rejected topic has them."

      - alert: StreamerAtALimit
        expr: >
          sum by (job, setting) (increase(
            streamer_events_over_limit_total{setting=~"limits.(boards|items_per_board|state_size)"}[10m]
          )) > 0
        labels: {severity: warning}
        annotations:
          summary: "Valid events are left out of the lists for lack of room. Raise {{ $labels.setting }}."

      - alert: StreamerSlowCommits
        expr: histogram_quantile(0.9, sum by (instance, le) (rate(streamer_commit_seconds_bucket[10m]))) > 5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Commits of {{ $labels.instance }} take over five seconds."

      - alert: PreferencesDrifted
        expr: sum by (job, kind) (increase(streamer_alerts_total[15m])) > 0
        labels: {severity: info}
        annotations:
          summary: "A drift alert of the kind {{ $labels.kind }} was raised. The page and the alerts topic explain it."
