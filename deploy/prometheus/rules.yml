# docs/how-to/runbook.md says what each alert means, and what to do about it.
groups:
  - name: slipwatch-science
    rules:
      - alert: SlipwatchTransient
        # The second half bridges a restart, which must not look like the end of a transient.
        expr: >-
          slipwatch_open_alert_chance_per_year
          or (last_over_time(slipwatch_open_alert_chance_per_year[10m]) unless on (instance, region) slipwatch_open_alerts)
        labels: { severity: page }
        annotations:
          summary: 'Open {{ $labels.kind }} alert in {{ $labels.region }}. Its page says how rare it is.'

      - alert: SlipwatchEscalated
        expr: time() - slipwatch_open_alert_escalation_timestamp_seconds < 3600
        labels: { severity: page }
        annotations:
          summary: 'The open {{ $labels.kind }} alert in {{ $labels.region }} has surged, or reached a new place.'

      - alert: SlipwatchCatalogChanged
        expr: slipwatch_catalog_change == 1
        for: 1h
        labels: { severity: ticket }
        annotations:
          summary: 'Small events have jumped all over {{ $labels.region }}, and larger ones have not.'

      - alert: SlipwatchCatalogSilent
        expr: (time() - slipwatch_last_event_timestamp_seconds) / 86400 * slipwatch_background_events_per_day > 15
        for: 6h
        labels: { severity: ticket }
        annotations:
          summary: '{{ $labels.region }} has had no event, where {{ printf "%.0f" $value }} were expected.'

  - name: slipwatch-service
    rules:
      - alert: SlipwatchDown
        expr: up{job="slipwatch"} == 0 or absent(up{job="slipwatch"})
        for: 5m
        labels: { severity: page }
        annotations:
          summary: 'slipwatch does not answer. Nothing is being watched.'

      - alert: SlipwatchRestarting
        expr: changes(process_start_time_seconds{job="slipwatch"}[2h]) >= 4
        for: 5m
        labels: { severity: page }
        annotations:
          summary: 'slipwatch has restarted {{ $value }} times in two hours.'

      - alert: SlipwatchStuck
        expr: slipwatch_stuck_jobs > 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: 'A job of slipwatch shows no progress, and nothing has restarted it.'

      - alert: SlipwatchDatabaseFailing
        expr: slipwatch_database_failing == 1
        for: 5m
        labels: { severity: page }
        annotations:
          summary: 'slipwatch cannot use its database.'

      - alert: SlipwatchFeedStale
        expr: slipwatch_feed_stale == 1 unless changes(slipwatch_feed_backfill_ratio[15m]) > 0
        for: 30m
        labels: { severity: page }
        annotations:
          summary: 'Feed {{ $labels.feed }} of {{ $labels.region }} is not being read.'

      - alert: SlipwatchRegionNotWatched
        expr: slipwatch_region_state{state=~"failing|untrained|silent|ended"} == 1
        for: 30m
        labels: { severity: page }
        annotations:
          summary: 'Region {{ $labels.region }} is {{ $labels.state }}, and can raise no alert.'

      - alert: SlipwatchArrayDown
        expr: slipwatch_array_state{state=~"failing|deaf|ended"} == 1
        for: 30m
        labels: { severity: page }
        annotations:
          summary: 'Array {{ $labels.array }} is {{ $labels.state }}, and can raise no alert.'

      - alert: SlipwatchOutboxStuck
        expr: slipwatch_outbox_depth > 0
        for: 10m
        labels: { severity: page }
        annotations:
          summary: 'Messages for {{ $labels.destination }} are not getting through.'

      - alert: SlipwatchStationDead
        expr: slipwatch_station_silent == 1
        for: 1h
        labels: { severity: ticket }
        annotations:
          summary: 'Channel {{ $labels.channel }} of {{ $labels.array }} sends no data.'

      - alert: SlipwatchRefitFailed
        expr: slipwatch_refit_failed == 1
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: 'The latest refit of {{ $labels.region }} failed. An older model is in force.'

      - alert: SlipwatchAnalysisFailing
        expr: increase(slipwatch_analysis_errors_total[3h]) > 0
        for: 4h
        labels: { severity: ticket }
        annotations:
          summary: 'The {{ $labels.analysis }} of {{ $labels.region }} keep failing.'

      - alert: SlipwatchReloadFailed
        expr: slipwatch_config_reload_failed == 1
        for: 5m
        labels: { severity: ticket }
        annotations:
          summary: 'A reload was refused. The old config is in force, and a restart may fail.'

      - alert: SlipwatchBackupOld
        expr: time() - slipwatch_backup_timestamp_seconds > 8 * 86400
        for: 1h
        labels: { severity: ticket }
        annotations:
          summary: 'The database has not been backed up for over a week.'
