# For `promtool test rules`. Each alert is quiet at the first time, and fires at the second for the faulty series alone.
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - name: NearcastProcessDown
    interval: 1m
    input_series:
      - series: up{instance="a",job="n"}
        values: 1x4 0x20
      - series: nearcast_ready{instance="a",job="n"}
        values: 1x4 stale
      - series: up{instance="b",job="other"}
        values: 0x25
    alert_rule_test:
      - { alertname: NearcastProcessDown, eval_time: 6m }
      - alertname: NearcastProcessDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, job: n }
            exp_annotations:
              summary: 'a does not answer scrapes'
              description: 'See whether it runs, and read the end of its log.'
  - name: NearcastNotReady
    interval: 1m
    input_series:
      - series: nearcast_ready{instance="a"}
        values: 0x20
      - series: nearcast_ready{instance="b"}
        values: 0x10 1x10
    alert_rule_test:
      - { alertname: NearcastNotReady, eval_time: 14m }
      - alertname: NearcastNotReady
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: 'a has not been ready for 15 minutes'
              description: 'It is recovering, or cannot reach its peers. Its log says which.'
  - name: NearcastRestarting
    interval: 1m
    input_series:
      - series: process_start_time_seconds{instance="a"}
        values: 1x4 2x4 3x4 4x4
      - series: nearcast_ready{instance="a"}
        values: 1x20
      - series: process_start_time_seconds{instance="b"}
        values: 1+1x20
    alert_rule_test:
      - { alertname: NearcastRestarting, eval_time: 14m }
      - alertname: NearcastRestarting
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: 'a keeps restarting'
              description: 'Look for a fatal line in its log, or a kill for want of memory.'
  - name: NearcastMemoryNearLimit
    interval: 1m
    input_series:
      - series: nearcast_memory_bytes{instance="a",kind="heap"}
        values: 30x30
      - series: nearcast_memory_bytes{instance="a",kind="native"}
        values: 10x11 65x18
      - series: nearcast_memory_bytes{instance="a",kind="files"}
        values: 60x30
      - series: nearcast_memory_limit_bytes{instance="a"}
        values: 100x30
    alert_rule_test:
      - { alertname: NearcastMemoryNearLimit, eval_time: 15m }
      - alertname: NearcastMemoryNearLimit
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: 'a uses over 90% of its memory limit'
              description: 'Raise the limit, lower --memory-budget, or add nodes.'
  - name: NearcastEventLoopStalling
    interval: 1m
    input_series:
      - series: nearcast_event_loop_delay_seconds_bucket{instance="a",le="0.25"}
        values: 0+1000x15 15900+900x19
      - series: nearcast_event_loop_delay_seconds_bucket{instance="a",le="1"}
        values: 0+1000x35
      - series: nearcast_event_loop_delay_seconds_bucket{instance="a",le="+Inf"}
        values: 0+1000x35
    alert_rule_test:
      - { alertname: NearcastEventLoopStalling, eval_time: 15m }
      - alertname: NearcastEventLoopStalling
        eval_time: 32m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: 'The event loop of a stalls for over 250 ms'
              description: 'Stalls delay every call and cause elections. Look for a CPU limit, or for swapping.'
  - name: NearcastCallsFailing
    interval: 1m
    input_series:
      - series: nearcast_calls_total{instance="a",method="PointService.Search",code="OK"}
        values: 0+100x30
      - series: nearcast_calls_total{instance="a",method="PointService.Search",code="INVALID_ARGUMENT"}
        values: 0+50x30
      - series: nearcast_stream_items_total{instance="a",method="PointService.SearchStream",code="UNAVAILABLE"}
        values: 0x15 20+20x14
    alert_rule_test:
      - { alertname: NearcastCallsFailing, eval_time: 15m }
      - alertname: NearcastCallsFailing
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: 'Over 1% of requests fail through no fault of the client'
              description: 'Look for "a call failed" in the routers'' logs, and at the shards'' alerts.'
  - name: NearcastCallsRefused
    interval: 1m
    input_series:
      - series: nearcast_calls_total{instance="a",method="PointService.Search",code="OK"}
        values: 0+100x35
      - series: nearcast_calls_total{instance="a",method="PointService.Search",code="RESOURCE_EXHAUSTED"}
        values: 0+2x15 60+30x19
    alert_rule_test:
      - { alertname: NearcastCallsRefused, eval_time: 15m }
      - alertname: NearcastCallsRefused
        eval_time: 32m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 'Over 5% of requests are refused for load or by a limit'
              description: 'The admission metrics name the limit. Add capacity, or slow the clients.'
  - name: NearcastSearchesSlow
    interval: 1m
    input_series:
      - series: nearcast_call_duration_seconds_bucket{instance="a",method="PointService.Search",code="OK",le="0.5"}
        values: 0+100x15 1590+90x19
      - series: nearcast_call_duration_seconds_bucket{instance="a",method="PointService.Search",code="OK",le="1"}
        values: 0+100x35
      - series: nearcast_call_duration_seconds_bucket{instance="a",method="PointService.Search",code="OK",le="+Inf"}
        values: 0+100x35
    alert_rule_test:
      - { alertname: NearcastSearchesSlow, eval_time: 15m }
      - alertname: NearcastSearchesSlow
        eval_time: 32m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 'Over 1% of searches take more than 500 ms'
              description: 'The slow-query log shows which, and on which shard.'
  - name: NearcastSearchesSlow, of memories
    interval: 1m
    input_series:
      - series: nearcast_call_duration_seconds_bucket{instance="a",method="MemoryService.Recall",code="OK",le="0.5"}
        values: 0+100x15 1590+90x19
      - series: nearcast_call_duration_seconds_bucket{instance="a",method="MemoryService.Recall",code="OK",le="1"}
        values: 0+100x35
      - series: nearcast_call_duration_seconds_bucket{instance="a",method="MemoryService.Recall",code="OK",le="+Inf"}
        values: 0+100x35
    alert_rule_test:
      - { alertname: NearcastSearchesSlow, eval_time: 15m }
      - alertname: NearcastSearchesSlow
        eval_time: 32m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 'Over 1% of searches take more than 500 ms'
              description: 'The slow-query log shows which, and on which shard.'
  - name: NearcastShardLeaderless
    interval: 1m
    input_series:
      - series: nearcast_shard_leader{instance="a",shard="0"}
        values: 1x4 0x5
      - series: nearcast_shard_leader{instance="b",shard="0"}
        values: 0x10
      - series: nearcast_shard_leader{instance="a",shard="1"}
        values: 1x4 0x5
      - series: nearcast_shard_leader{instance="b",shard="1"}
        values: 0x4 1x5
    alert_rule_test:
      - { alertname: NearcastShardLeaderless, eval_time: 5m }
      - alertname: NearcastShardLeaderless
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: critical, shard: '0' }
            exp_annotations:
              summary: 'Shard 0 has no leader'
              description: 'It takes no writes. A majority of its replicas must be up and reach each other.'
  - name: NearcastShardsDegraded
    interval: 1m
    input_series:
      - series: nearcast_cluster_shards{instance="a",state="healthy"}
        values: 3x20
      - series: nearcast_cluster_shards{instance="a",state="degraded"}
        values: 0x4 1x15
      - series: nearcast_cluster_shards{instance="a",state="leaderless"}
        values: 0x20
    alert_rule_test:
      - { alertname: NearcastShardsDegraded, eval_time: 14m }
      - alertname: NearcastShardsDegraded
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, state: degraded }
            exp_annotations:
              summary: 'Some shards are degraded'
              description: 'Replicas are missing or behind. "nearcast status" shows which.'
  - name: NearcastReplicaFailing
    interval: 1m
    input_series:
      - series: nearcast_shard_failing{instance="a",shard="0"}
        values: 0x10
      - series: nearcast_shard_failing{instance="a",shard="1"}
        values: 0x4 1x5
      - series: nearcast_coordinator_failing{instance="a"}
        values: 0x10
    alert_rule_test:
      - { alertname: NearcastReplicaFailing, eval_time: 5m }
      - alertname: NearcastReplicaFailing
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, shard: '1' }
            exp_annotations:
              summary: 'A replica on a has stopped, or its disk refuses writes'
              description: 'Its log has the error. Free or replace the disk, and restart it if it has stopped.'
  - name: NearcastFollowerBehind
    interval: 1m
    input_series:
      - series: nearcast_shard_follower_lag_entries{instance="a",shard="0"}
        values: 5000x15
      - series: nearcast_shard_follower_lag_entries{instance="a",shard="1"}
        values: 5000x5 3x10
    alert_rule_test:
      - { alertname: NearcastFollowerBehind, eval_time: 9m }
      - alertname: NearcastFollowerBehind
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, shard: '0' }
            exp_annotations:
              summary: 'A follower of shard 0 is over 1,000 entries behind'
              description: "Compare nearcast_shard_applied_index of its replicas, and look at the slow one's disk and network."
  - name: NearcastFrequentElections
    interval: 1m
    input_series:
      - series: nearcast_shard_elections_total{instance="a",shard="0"}
        values: 1+1x30
      - series: nearcast_shard_elections_total{instance="a",shard="1"}
        values: 1x5 2 3 4 5x21
    alert_rule_test:
      - { alertname: NearcastFrequentElections, eval_time: 8m }
      - alertname: NearcastFrequentElections
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, shard: '0' }
            exp_annotations:
              summary: 'Shard 0 keeps changing its leader'
              description: 'Look at the event loops, the fsync times and the network of its nodes.'
  - name: NearcastCoordinatorsLeaderless
    interval: 1m
    input_series:
      - series: nearcast_coordinator_leader{instance="a"}
        values: 1x4 stale
      - series: nearcast_coordinator_leader{instance="b"}
        values: 0x10
    alert_rule_test:
      - { alertname: NearcastCoordinatorsLeaderless, eval_time: 6m }
      - alertname: NearcastCoordinatorsLeaderless
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: 'The coordinators have no leader'
              description: 'Searches and writes go on. Collections cannot change, and no job or repair runs.'
  - name: NearcastNodeDead
    interval: 1m
    input_series:
      - series: nearcast_cluster_nodes{instance="a",state="down"}
        values: 1x4 0x5
      - series: nearcast_cluster_nodes{instance="a",state="dead"}
        values: 0x4 1x5
    alert_rule_test:
      - { alertname: NearcastNodeDead, eval_time: 4m }
      - alertname: NearcastNodeDead
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: 'A shard node has been given up'
              description: 'Its replicas are rebuilt where there is room. Bring it back, or remove it from the cluster.'
  - name: NearcastDiskLow
    interval: 1m
    input_series:
      - series: nearcast_disk_free_bytes{instance="a",component="shard"}
        values: 20x9 10x10
      - series: nearcast_disk_size_bytes{instance="a",component="shard"}
        values: 100x20
    alert_rule_test:
      - { alertname: NearcastDiskLow, eval_time: 14m }
      - alertname: NearcastDiskLow
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, component: shard }
            exp_annotations:
              summary: 'The disk of a is over 85% full'
              description: 'Grow the volume, or add nodes.'
  - name: NearcastDiskFilling
    interval: 1m
    input_series:
      - series: nearcast_disk_free_bytes{instance="a",component="shard"}
        values: 390-2x60
      - series: nearcast_disk_size_bytes{instance="a",component="shard"}
        values: 1000x60
      - series: nearcast_disk_free_bytes{instance="a",component="coordinator"}
        values: 390x60
      - series: nearcast_disk_size_bytes{instance="a",component="coordinator"}
        values: 1000x60
    alert_rule_test:
      - { alertname: NearcastDiskFilling, eval_time: 29m }
      - alertname: NearcastDiskFilling
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, component: shard }
            exp_annotations:
              summary: 'The disk of a will be full within 4 hours'
              description: 'Grow the volume, or add nodes.'
  - name: NearcastReadOnly
    interval: 1m
    input_series:
      - series: nearcast_shard_read_only{instance="a"}
        values: 0x4 1x5
    alert_rule_test:
      - { alertname: NearcastReadOnly, eval_time: 5m }
      - alertname: NearcastReadOnly
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations:
              summary: 'a refuses writes for want of disk space'
              description: 'Grow the volume or delete data. It takes writes again by itself.'
  - name: NearcastFsyncSlow
    interval: 1m
    input_series:
      - series: nearcast_fsync_duration_seconds_bucket{instance="a",store="log",le="0.25"}
        values: 0+100x15 1590+90x19
      - series: nearcast_fsync_duration_seconds_bucket{instance="a",store="log",le="1"}
        values: 0+100x35
      - series: nearcast_fsync_duration_seconds_bucket{instance="a",store="log",le="+Inf"}
        values: 0+100x35
    alert_rule_test:
      - { alertname: NearcastFsyncSlow, eval_time: 15m }
      - alertname: NearcastFsyncSlow
        eval_time: 32m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, store: log }
            exp_annotations:
              summary: 'Commits to the log on a take over 250 ms'
              description: 'Every write waits for them. Use a faster disk, or one that is not shared.'
  - name: NearcastOutboxBacklog
    interval: 1m
    input_series:
      - series: nearcast_shard_outbox_rows{instance="a",shard="0"}
        values: 15000x15
      - series: nearcast_shard_leader{instance="a",shard="0"}
        values: 1x15
      - series: nearcast_shard_outbox_rows{instance="b",shard="0"}
        values: 15000x15
      - series: nearcast_shard_leader{instance="b",shard="0"}
        values: 0x15
    alert_rule_test:
      - { alertname: NearcastOutboxBacklog, eval_time: 9m }
      - alertname: NearcastOutboxBacklog
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, shard: '0' }
            exp_annotations:
              summary: 'Shard 0 cannot deliver its copies fast enough'
              description: 'A shard that it sends to is down or slow.'
  - name: NearcastIndexingBehind
    interval: 1m
    input_series:
      - series: nearcast_shard_unindexed_points{instance="a",shard="0"}
        values: 90000x35
      - series: nearcast_shard_unindexed_points{instance="a",shard="1"}
        values: 90000-2000x35
    alert_rule_test:
      - { alertname: NearcastIndexingBehind, eval_time: 29m }
      - alertname: NearcastIndexingBehind
        eval_time: 31m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, shard: '0' }
            exp_annotations:
              summary: 'Indexing of shard 0 on a is behind'
              description: 'Searches scan these points, and slow down. Give the node more --threads, or write more slowly.'
  - name: NearcastIndexFailures
    interval: 1m
    input_series:
      - series: nearcast_index_failures_total{instance="a",kind="vacuum"}
        values: 0x4 1x5
      - series: nearcast_index_failures_total{instance="a",kind="indexing"}
        values: 2x10
    alert_rule_test:
      - { alertname: NearcastIndexFailures, eval_time: 4m }
      - alertname: NearcastIndexFailures
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, kind: vacuum }
            exp_annotations:
              summary: 'Background work (vacuum) fails on a'
              description: 'No point is lost, since indexes are derived. The log has the error.'
  - name: NearcastIndexThrashing
    interval: 1m
    input_series:
      - series: nearcast_index_evictions_total{instance="a"}
        values: 0+60x40
      - series: nearcast_index_load_duration_seconds_sum{instance="a",from="checkpoint"}
        values: 0+50x40
      - series: nearcast_index_evictions_total{instance="b"}
        values: 0+60x40
      - series: nearcast_index_load_duration_seconds_sum{instance="b",from="checkpoint"}
        values: 0+1x40
    alert_rule_test:
      - { alertname: NearcastIndexThrashing, eval_time: 29m }
      - alertname: NearcastIndexThrashing
        eval_time: 38m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: 'a spends half its time loading indexes, and evicts others'
              description: 'The indexes in use do not fit. Raise --memory-budget, or add nodes.'
  - name: NearcastJobBlocked
    interval: 1m
    input_series:
      - series: nearcast_cluster_blocked_jobs{instance="a",kind="backup"}
        values: 1x8 stale
      - series: nearcast_cluster_blocked_jobs{instance="b",kind="backup"}
        values: _x9 1x11
      - series: nearcast_cluster_blocked_jobs{instance="a",kind="train"}
        values: 0x20
    alert_rule_test:
      - { alertname: NearcastJobBlocked, eval_time: 14m }
      - alertname: NearcastJobBlocked
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning, kind: backup }
            exp_annotations:
              summary: 'A backup job is failing or held up'
              description: '"nearcast status" gives the reason.'
  - name: NearcastBackupOverdue
    interval: 1m
    input_series:
      - series: nearcast_backup_last_success_timestamp_seconds{instance="a",namespace="late"}
        values: 600x100
      - series: nearcast_backup_interval_seconds{instance="a",namespace="late"}
        values: 600x100
      - series: nearcast_backup_last_success_timestamp_seconds{instance="a",namespace="punctual"}
        values: 0+60x100
      - series: nearcast_backup_interval_seconds{instance="a",namespace="punctual"}
        values: 600x100
      - series: nearcast_backup_last_success_timestamp_seconds{instance="a",namespace="unscheduled"}
        values: 0x100
    alert_rule_test:
      - { alertname: NearcastBackupOverdue, eval_time: 85m }
      - alertname: NearcastBackupOverdue
        eval_time: 95m
        exp_alerts:
          - exp_labels: { severity: critical, namespace: late }
            exp_annotations:
              summary: 'No backup has succeeded for two intervals of the schedule'
              description: '"nearcast status" and the log of the coordinators'' leader give the reason.'
