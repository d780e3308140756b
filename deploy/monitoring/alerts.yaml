# Prometheus rules for Nearcast. They need no particular job name, and keep clusters apart by the labels `cluster`
# and `namespace` where targets have them. alerts.test.yaml has a test for each.
groups:
  - name: nearcast-processes
    rules:
      - alert: NearcastProcessDown
        expr: up == 0 and on (job, instance) present_over_time(nearcast_ready[1d])
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} does not answer scrapes'
          description: 'See whether it runs, and read the end of its log.'

      - alert: NearcastNotReady
        expr: nearcast_ready == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} has not been ready for 15 minutes'
          description: 'It is recovering, or cannot reach its peers. Its log says which.'

      - alert: NearcastRestarting
        expr: changes(process_start_time_seconds[30m]) >= 3 and on (job, instance) nearcast_ready
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} keeps restarting'
          description: 'Look for a fatal line in its log, or a kill for want of memory.'

      - alert: NearcastMemoryNearLimit
        expr: sum without (kind) (nearcast_memory_bytes{kind!="files"}) / nearcast_memory_limit_bytes > 0.9
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} uses over 90% of its memory limit'
          description: 'Raise the limit, lower --memory-budget, or add nodes.'

      - alert: NearcastEventLoopStalling
        expr: histogram_quantile(0.99, rate(nearcast_event_loop_delay_seconds_bucket[5m])) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'The event loop of {{ $labels.instance }} stalls for over 250 ms'
          description: 'Stalls delay every call and cause elections. Look for a CPU limit, or for swapping.'

  - name: nearcast-calls
    rules:
      # A stream counts by its items. Probes and scrapes are left out.
      - record: nearcast:requests:rate5m
        expr: |-
          sum by (cluster, namespace, method, code) (
            rate(nearcast_stream_items_total[5m])
            or rate(nearcast_calls_total{method=~".+Service[.].+", method!~".+Stream"}[5m])
          )

      - alert: NearcastCallsFailing
        expr: |-
          sum by (cluster, namespace) (nearcast:requests:rate5m{code=~"INTERNAL|UNKNOWN|DATA_LOSS|UNAVAILABLE"})
            / sum by (cluster, namespace) (nearcast:requests:rate5m) > 0.01
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: 'Over 1% of requests fail through no fault of the client'
          description: 'Look for "a call failed" in the routers'' logs, and at the shards'' alerts.'

      - alert: NearcastCallsRefused
        expr: |-
          sum by (cluster, namespace) (nearcast:requests:rate5m{code="RESOURCE_EXHAUSTED"})
            / sum by (cluster, namespace) (nearcast:requests:rate5m) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'Over 5% of requests are refused for load or by a limit'
          description: 'The admission metrics name the limit. Add capacity, or slow the clients.'

      - alert: NearcastSearchesSlow
        expr: |-
          histogram_quantile(0.99, sum by (cluster, namespace, le) (
            rate(nearcast_call_duration_seconds_bucket{method=~"PointService.Search|MemoryService.Recall|IndexServer.(Term)?Search", code="OK"}[5m])
            or rate(nearcast_stream_item_duration_seconds_bucket{method="PointService.SearchStream", code="OK"}[5m])
          )) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'Over 1% of searches take more than 500 ms'
          description: 'The slow-query log shows which, and on which shard.'

  - name: nearcast-replication
    rules:
      - alert: NearcastShardLeaderless
        expr: max by (cluster, namespace, shard) (nearcast_shard_leader) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'Shard {{ $labels.shard }} has no leader'
          description: 'It takes no writes. A majority of its replicas must be up and reach each other.'

      - alert: NearcastShardsDegraded
        expr: max by (cluster, namespace, state) (nearcast_cluster_shards{state!="healthy"}) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'Some shards are {{ $labels.state }}'
          description: 'Replicas are missing or behind. "nearcast status" shows which.'

      - alert: NearcastReplicaFailing
        expr: nearcast_shard_failing == 1 or nearcast_coordinator_failing == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'A replica on {{ $labels.instance }} has stopped, or its disk refuses writes'
          description: 'Its log has the error. Free or replace the disk, and restart it if it has stopped.'

      - alert: NearcastFollowerBehind
        expr: nearcast_shard_follower_lag_entries > 1000
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'A follower of shard {{ $labels.shard }} is over 1,000 entries behind'
          description: "Compare nearcast_shard_applied_index of its replicas, and look at the slow one's disk and network."

      - alert: NearcastFrequentElections
        expr: max by (cluster, namespace, shard) (increase(nearcast_shard_elections_total[15m])) > 8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'Shard {{ $labels.shard }} keeps changing its leader'
          description: 'Look at the event loops, the fsync times and the network of its nodes.'

      - alert: NearcastCoordinatorsLeaderless
        expr: max by (cluster, namespace) (nearcast_coordinator_leader) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: 'The coordinators have no leader'
          description: 'Searches and writes go on. Collections cannot change, and no job or repair runs.'

      - alert: NearcastNodeDead
        expr: max by (cluster, namespace) (nearcast_cluster_nodes{state="dead"}) > 0
        labels: { severity: warning }
        annotations:
          summary: 'A shard node has been given up'
          description: 'Its replicas are rebuilt where there is room. Bring it back, or remove it from the cluster.'

  - name: nearcast-storage
    rules:
      - alert: NearcastDiskLow
        expr: nearcast_disk_free_bytes / nearcast_disk_size_bytes < 0.15
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'The disk of {{ $labels.instance }} is over 85% full'
          description: 'Grow the volume, or add nodes.'

      - alert: NearcastDiskFilling
        expr: |-
          predict_linear(nearcast_disk_free_bytes[1h], 4 * 3600) < 0
            and nearcast_disk_free_bytes / nearcast_disk_size_bytes < 0.4
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: 'The disk of {{ $labels.instance }} will be full within 4 hours'
          description: 'Grow the volume, or add nodes.'

      - alert: NearcastReadOnly
        expr: nearcast_shard_read_only == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} refuses writes for want of disk space'
          description: 'Grow the volume or delete data. It takes writes again by itself.'

      - alert: NearcastFsyncSlow
        expr: histogram_quantile(0.99, rate(nearcast_fsync_duration_seconds_bucket{store="log"}[5m])) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'Commits to the log on {{ $labels.instance }} take over 250 ms'
          description: 'Every write waits for them. Use a faster disk, or one that is not shared.'

      - alert: NearcastOutboxBacklog
        expr: nearcast_shard_outbox_rows > 10000 and nearcast_shard_leader == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'Shard {{ $labels.shard }} cannot deliver its copies fast enough'
          description: 'A shard that it sends to is down or slow.'

      - alert: NearcastIndexingBehind
        expr: nearcast_shard_unindexed_points > 50000
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: 'Indexing of shard {{ $labels.shard }} on {{ $labels.instance }} is behind'
          description: 'Searches scan these points, and slow down. Give the node more --threads, or write more slowly.'

      - alert: NearcastIndexFailures
        expr: increase(nearcast_index_failures_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: 'Background work ({{ $labels.kind }}) fails on {{ $labels.instance }}'
          description: 'No point is lost, since indexes are derived. The log has the error.'

      - alert: NearcastIndexThrashing
        expr: |-
          rate(nearcast_index_evictions_total[5m]) > 0
            and sum without (from) (rate(nearcast_index_load_duration_seconds_sum[5m])) > 0.5
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} spends half its time loading indexes, and evicts others'
          description: 'The indexes in use do not fit. Raise --memory-budget, or add nodes.'

  - name: nearcast-jobs
    rules:
      - alert: NearcastJobBlocked
        expr: max by (cluster, namespace, kind) (nearcast_cluster_blocked_jobs) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: 'A {{ $labels.kind }} job is failing or held up'
          description: '"nearcast status" gives the reason.'

      - alert: NearcastBackupOverdue
        expr: |-
          time() - max by (cluster, namespace) (nearcast_backup_last_success_timestamp_seconds)
            > 2 * max by (cluster, namespace) (nearcast_backup_interval_seconds)
        for: 1h
        labels: { severity: critical }
        annotations:
          summary: 'No backup has succeeded for two intervals of the schedule'
          description: '"nearcast status" and the log of the coordinators'' leader give the reason.'
