# promtool test rules rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: an open alert pages at once, through a restart, and no longer than it is open
    interval: 1m
    input_series:
      - { series: 'slipwatch_open_alert_chance_per_year{region="a", kind="swarm", rank="1"}', values: '_x5 0.012x9 stale _x4 0.012x9 stale' }
      - { series: 'slipwatch_open_alerts{region="a"}', values: '0x4 1x9 stale _x4 1x9 0x9' }
    alert_rule_test:
      - { alertname: SlipwatchTransient, eval_time: 4m }
      - alertname: SlipwatchTransient
        eval_time: 5m
        exp_alerts: &swarm
          - exp_labels: { region: a, kind: swarm, rank: "1", severity: page }
            exp_annotations: { summary: Open swarm alert in a. Its page says how rare it is. }
      - { alertname: SlipwatchTransient, eval_time: 18m, exp_alerts: *swarm }
      - { alertname: SlipwatchTransient, eval_time: 31m }

  - name: an escalation pages for an hour
    interval: 1m
    input_series:
      - { series: 'slipwatch_open_alert_escalation_timestamp_seconds{region="a", kind="swarm", rank="1"}', values: '_x10 600x90' }
    alert_rule_test:
      - { alertname: SlipwatchEscalated, eval_time: 9m }
      - alertname: SlipwatchEscalated
        eval_time: 11m
        exp_alerts:
          - exp_labels: { region: a, kind: swarm, rank: "1", severity: page }
            exp_annotations: { summary: 'The open swarm alert in a has surged, or reached a new place.' }
      - { alertname: SlipwatchEscalated, eval_time: 71m }

  - name: one restart is no loop
    interval: 20m
    input_series:
      - { series: 'up{job="slipwatch"}', values: '1x10' }
      - { series: 'process_start_time_seconds{job="slipwatch", instance="loop"}', values: '0+1200x10' }
      - { series: 'process_start_time_seconds{job="slipwatch", instance="once"}', values: '0 1200x9' }
    alert_rule_test:
      - alertname: SlipwatchRestarting
        eval_time: 90m
        exp_alerts:
          - exp_labels: { job: slipwatch, instance: loop, severity: page }
            exp_annotations: { summary: slipwatch has restarted 4 times in two hours. }

  - name: a backup of yesterday is not old
    interval: 1m
    input_series:
      - { series: 'slipwatch_backup_timestamp_seconds{instance="old"}', values: '-864000x90' }
      - { series: 'slipwatch_backup_timestamp_seconds{instance="fresh"}', values: '-86400x90' }
    alert_rule_test:
      - alertname: SlipwatchBackupOld
        eval_time: 80m
        exp_alerts:
          - exp_labels: { instance: old, severity: ticket }
            exp_annotations: { summary: The database has not been backed up for over a week. }

  - name: a restart is no outage, and ten minutes are
    interval: 1m
    input_series:
      - { series: 'up{job="slipwatch"}', values: '1x9 0x2 1x9 0x20' }
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 12m
        exp_samples: []
      - expr: ALERTS{alertstate="firing"}
        eval_time: 33m
        exp_samples:
          - { labels: 'ALERTS{alertstate="firing", alertname="SlipwatchDown", severity="page", job="slipwatch"}', value: 1 }

  - name: a missing target is an outage
    interval: 1m
    input_series:
      - { series: 'other', values: '1x20' }
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 10m
        exp_samples:
          - { labels: 'ALERTS{alertstate="firing", alertname="SlipwatchDown", severity="page", job="slipwatch"}', value: 1 }

  - name: a stale feed pages, and a backfill that gets on does not
    interval: 1m
    input_series:
      - { series: 'up{job="slipwatch"}', values: '1x600' }
      - { series: 'slipwatch_feed_stale{feed="dead"}', values: '1x60' }
      - { series: 'slipwatch_feed_backfill_ratio{feed="dead"}', values: '1x60' }
      - { series: 'slipwatch_feed_stale{feed="new"}', values: '1x60' }
      - { series: 'slipwatch_feed_backfill_ratio{feed="new"}', values: '0+0.01x60' }
      - { series: 'slipwatch_feed_stale{feed="good"}', values: '0x60' }
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 25m
        exp_samples: []
      - expr: ALERTS{alertstate="firing"}
        eval_time: 45m
        exp_samples:
          - { labels: 'ALERTS{alertstate="firing", alertname="SlipwatchFeedStale", severity="page", feed="dead"}', value: 1 }

  - name: an outbox that empties is not stuck
    interval: 1m
    input_series:
      - { series: 'up{job="slipwatch"}', values: '1x600' }
      - { series: 'slipwatch_outbox_depth{destination="slow"}', values: '1x7 0 2x7 0' }
      - { series: 'slipwatch_outbox_depth{destination="dead"}', values: '1+1x20' }
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 9m
        exp_samples: []
      - expr: ALERTS{alertstate="firing"}
        eval_time: 16m
        exp_samples:
          - { labels: 'ALERTS{alertstate="firing", alertname="SlipwatchOutboxStuck", severity="page", destination="dead"}', value: 1 }

  - name: a dead station, and a deaf array
    interval: 1m
    input_series:
      - { series: 'up{job="slipwatch"}', values: '1x600' }
      - { series: 'slipwatch_station_silent{channel="dead"}', values: '1x90' }
      - { series: 'slipwatch_station_silent{channel="back"}', values: '1x40 0x49' }
      - { series: 'slipwatch_array_state{state="deaf"}', values: '0x40 1x49' }
      - { series: 'slipwatch_array_state{state="watching"}', values: '1x40 0x49' }
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 55m
        exp_samples: []
      - expr: ALERTS{alertstate="firing"}
        eval_time: 80m
        exp_samples:
          - { labels: 'ALERTS{alertstate="firing", alertname="SlipwatchStationDead", severity="ticket", channel="dead"}', value: 1 }
          - { labels: 'ALERTS{alertstate="firing", alertname="SlipwatchArrayDown", severity="page", state="deaf"}', value: 1 }

  - name: a failed refit, and a region with no model
    interval: 1m
    input_series:
      - { series: 'up{job="slipwatch"}', values: '1x600' }
      - { series: 'slipwatch_refit_failed{region="a"}', values: '1x60' }
      - { series: 'slipwatch_refit_failed{region="b"}', values: '0x60' }
      - { series: 'slipwatch_region_state{region="c", state="untrained"}', values: '1x60' }
      - { series: 'slipwatch_region_state{region="d", state="fitting"}', values: '1x60' }
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 5m
        exp_samples: []
      - expr: ALERTS{alertstate="firing"}
        eval_time: 40m
        exp_samples:
          - { labels: 'ALERTS{alertstate="firing", alertname="SlipwatchRefitFailed", severity="ticket", region="a"}', value: 1 }
          - { labels: 'ALERTS{alertstate="firing", alertname="SlipwatchRegionNotWatched", severity="page", region="c", state="untrained"}', value: 1 }

  - name: the service's own faults
    interval: 1m
    input_series:
      - { series: 'up{job="slipwatch"}', values: '1x600' }
      - { series: 'slipwatch_stuck_jobs', values: '0x9 1x20' }
      - { series: 'slipwatch_database_failing', values: '0x9 1x20' }
      - { series: 'slipwatch_config_reload_failed', values: '0x9 1x20' }
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 12m
        exp_samples: []
      - expr: ALERTS{alertstate="firing"}
        eval_time: 20m
        exp_samples:
          - { labels: 'ALERTS{alertstate="firing", alertname="SlipwatchStuck", severity="page"}', value: 1 }
          - { labels: 'ALERTS{alertstate="firing", alertname="SlipwatchDatabaseFailing", severity="page"}', value: 1 }
          - { labels: 'ALERTS{alertstate="firing", alertname="SlipwatchReloadFailed", severity="ticket"}', value: 1 }

  - name: an analysis that failed once is not failing
    interval: 1m
    input_series:
      - { series: 'up{job="slipwatch"}', values: '1x600' }
      - { series: 'slipwatch_analysis_errors_total{analysis="once"}', values: '0 1x400' }
      - { series: 'slipwatch_analysis_errors_total{analysis="always"}', values: '0+1x400' }
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 3h
        exp_samples: []
      - expr: ALERTS{alertstate="firing"}
        eval_time: 5h
        exp_samples:
          - { labels: 'ALERTS{alertstate="firing", alertname="SlipwatchAnalysisFailing", severity="ticket", analysis="always"}', value: 1 }

  - name: a day without events is odd only where many are usual
    interval: 1m
    input_series:
      - { series: 'up{job="slipwatch"}', values: '1x600' }
      - { series: 'slipwatch_last_event_timestamp_seconds{region="busy"}', values: '-86400x500' }
      - { series: 'slipwatch_background_events_per_day{region="busy"}', values: '20x500' }
      - { series: 'slipwatch_last_event_timestamp_seconds{region="quiet"}', values: '-86400x500' }
      - { series: 'slipwatch_background_events_per_day{region="quiet"}', values: '1x500' }
      - { series: 'slipwatch_catalog_change{region="quiet"}', values: '0x100 1x400' }
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 2h
        exp_samples: []
      - expr: ALERTS{alertstate="firing"}
        eval_time: 7h
        exp_samples:
          - { labels: 'ALERTS{alertstate="firing", alertname="SlipwatchCatalogSilent", severity="ticket", region="busy"}', value: 1 }
          - { labels: 'ALERTS{alertstate="firing", alertname="SlipwatchCatalogChanged", severity="ticket", region="quiet"}', value: 1 }
