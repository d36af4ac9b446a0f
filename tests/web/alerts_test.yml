# For `promtool test rules`: a healthy pair of instances fires nothing, and each fault fires its own rule.
rule_files: [../../docker/alerts.yml]
evaluation_interval: 1m

tests:
  - name: a consumer that is catching up, and its standby
    interval: 1m
    input_series:
      - {series: 'up{job="streamer", instance="a"}', values: 1x30}
      - {series: 'streamer_phase{job="streamer", instance="a", phase="running"}', values: 1x30}
      - {series: 'streamer_phase{job="streamer", instance="b", phase="running"}', values: 0x30}
      - {series: 'streamer_silent_seconds{job="streamer", instance="a"}', values: 1x30}
      - {series: 'streamer_lag_records{job="streamer", instance="a", partition="0"}', values: 900000-1000x30}
      - {series: 'streamer_events_accepted_total{job="streamer", instance="a"}', values: 0+1000x30}
      - {series: 'streamer_events_rejected_total{job="streamer", instance="a", cause="json"}', values: 0+1x30}
      - {series: 'streamer_events_over_limit_total{job="streamer", instance="a", setting="limits.nesting"}', values: 0+1x30}
      - {series: 'streamer_events_over_limit_total{job="streamer", instance="a", setting="limits.boards"}', values: 7x30}
      - {series: 'streamer_commit_seconds_bucket{job="streamer", instance="a", le="1.0"}', values: 0+10x30}
      - {series: 'streamer_commit_seconds_bucket{job="streamer", instance="a", le="+Inf"}', values: 0+10x30}
      - {series: 'streamer_alerts_total{job="streamer", instance="a", kind="item"}', values: 3x30}
      - {series: 'streamer_task_stuck_seconds{job="streamer", instance="a", task="0"}', values: _x24 20 stale}
      - {series: 'streamer_events_topic_compacted{job="streamer", instance="a", topic="votes"}', values: 0x30}
      - {series: 'streamer_partition_consumed{job="streamer", instance="a", partition="0"}', values: 1x30}
      - {series: 'streamer_partition_consumed{job="streamer", instance="b", partition="0"}', values: 0x30}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 25m, exp_samples: []}

  - name: partition 0 is handed over within a minute, and another program takes partition 1
    interval: 1m
    input_series:
      - {series: 'streamer_partition_consumed{job="streamer", instance="a", partition="0"}', values: 1x4 0x20}
      - {series: 'streamer_partition_consumed{job="streamer", instance="b", partition="0"}', values: 0x5 1x19}
      - {series: 'streamer_partition_consumed{job="streamer", instance="a", partition="1"}', values: 1x4 0x20}
      - {series: 'streamer_partition_consumed{job="streamer", instance="b", partition="1"}', values: 0x25}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 6m, exp_samples: []}
      - expr: count by (alertname, partition) (ALERTS{alertstate="firing"})
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="StreamerPartitionNotConsumed", partition="1"}', value: 1}

  - name: everything wrong
    interval: 1m
    input_series:
      - {series: 'up{job="streamer", instance="b"}', values: 0x30}
      - {series: 'streamer_phase{job="streamer", instance="a", phase="running"}', values: 0x30}
      - {series: 'streamer_silent_seconds{job="streamer", instance="a"}', values: 0+60x30}
      - {series: 'streamer_lag_records{job="streamer", instance="a", partition="0"}', values: 20000+1000x30}
      - {series: 'streamer_events_accepted_total{job="streamer", instance="a"}', values: 0x30}
      - {series: 'streamer_events_rejected_total{job="streamer", instance="a", cause="json"}', values: 0+50x30}
      - {series: 'streamer_events_over_limit_total{job="streamer", instance="a", setting="limits.boards"}', values: 0x19 1x10}
      - {series: 'streamer_commit_seconds_bucket{job="streamer", instance="a", le="5.0"}', values: 0x30}
      - {series: 'streamer_commit_seconds_bucket{job="streamer", instance="a", le="10.0"}', values: 0+5x30}
      - {series: 'streamer_commit_seconds_bucket{job="streamer", instance="a", le="+Inf"}', values: 0+5x30}
      - {series: 'streamer_alerts_total{job="streamer", instance="a", kind="item"}', values: 0x19 1x10}
      - {series: 'streamer_task_stuck_seconds{job="streamer", instance="a", task="0"}', values: 0+60x30}
      - {series: 'streamer_events_topic_compacted{job="streamer", instance="a", topic="votes"}', values: 1x30}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - {labels: '{alertname="StreamerDown"}', value: 1}
          - {labels: '{alertname="StreamerNotConsuming"}', value: 1}
          - {labels: '{alertname="StreamerStalled"}', value: 1}
          - {labels: '{alertname="StreamerTaskStuck"}', value: 1}
          - {labels: '{alertname="StreamerEventsTopicCompacted"}', value: 1}
          - {labels: '{alertname="StreamerFallingBehind"}', value: 1}
          - {labels: '{alertname="StreamerRejectingEvents"}', value: 1}
          - {labels: '{alertname="StreamerAtALimit"}', value: 1}
          - {labels: '{alertname="StreamerSlowCommits"}', value: 1}
          - {labels: '{alertname="PreferencesDrifted"}', value: 1}
