# For `promtool test rules`. Each case lists every alert that fires, so a false alarm fails it too.
rule_files: [../../etc/osysd-alerts.yml]
evaluation_interval: 1m
tests:
  - name: a sound plant, with old trouble, raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="osysd"}', values: 1x120}
      - {series: 'up{job="other"}', values: 0x120}
      - {series: osysd_server_uptime_seconds, values: 9000+60x120}
      - {series: osysd_server_clock_trusted, values: 1x120}
      - {series: osysd_journal_healthy, values: 1x120}
      - {series: osysd_journal_free_bytes, values: 9000000000-1000x120}
      - {series: osysd_journal_dropped_events_total, values: 7x120}
      - {series: 'osysd_bus_open{bus="shop"}', values: 1x120}
      - {series: 'osysd_device_online{bus="shop",device="door"}', values: 1x117 0 0 0}
      - {series: 'osysd_device_unconfirmed{device="door"}', values: 0x120}
      - {series: 'osysd_device_possible_losses_total{device="door"}', values: 0x10 1x110}
      - {series: 'osysd_device_possible_duplicates_total{device="door"}', values: 50x100 52x20}
      - {series: 'osysd_device_recovered_entries_total{device="door"}', values: 50x100 55x20}
      - {series: 'osysd_consumer_lag_events{consumer="pay"}', values: 0x120}
      - {series: 'osysd_consumer_connected{consumer="pay"}', values: 0x120}
    promql_expr_test:
      - {expr: &firing 'count without (alertstate, severity) (ALERTS{alertstate="firing"})', eval_time: 2h}

  - name: each lasting fault raises its own alert
    interval: 1m
    input_series:
      - {series: 'up{job="osysd"}', values: 0x20}
      - {series: osysd_server_clock_trusted, values: 0x20}
      - {series: osysd_journal_healthy, values: 0x20}
      - {series: osysd_journal_free_bytes, values: 150000000x20}
      - {series: osysd_journal_dropped_events_total, values: 0x10 3x10}
      - {series: 'osysd_bus_open{bus="yard"}', values: 0x20}
      - {series: 'osysd_device_online{bus="yard",device="gate"}', values: 0x20}
      - {series: 'osysd_device_online{bus="shop",device="door"}', values: 0x20}
      - {series: 'osysd_device_unconfirmed{device="door"}', values: 1x20}
      - {series: 'osysd_device_possible_duplicates_total{device="door"}', values: 0+1x20}
      - {series: 'osysd_device_recovered_entries_total{device="door"}', values: 0+1x20}
      - {series: 'osysd_alarm_active{device="oven",alarm="high"}', values: 1x20}
      - {series: 'osysd_consumer_lag_events{consumer="pay"}', values: 4x20}
      - {series: 'osysd_consumer_connected{consumer="pay"}', values: 0x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {value: 1, labels: '{alertname="OsysdDown",job="osysd"}'}
          - {value: 1, labels: '{alertname="OsysdClockDistrusted"}'}
          - {value: 1, labels: '{alertname="OsysdCannotStore"}'}
          - {value: 1, labels: '{alertname="OsysdDiskLow"}'}
          - {value: 1, labels: '{alertname="OsysdEventsDropped"}'}
          - {value: 1, labels: '{alertname="OsysdBusClosed",bus="yard"}'}
          - {value: 1, labels: '{alertname="OsysdDeviceOffline",bus="shop",device="door"}'}
          - {value: 1, labels: '{alertname="OsysdTerminalUnconfirmed",device="door"}'}
          - {value: 1, labels: '{alertname="OsysdManyPossibleDuplicates",device="door"}'}
          - {value: 1, labels: '{alertname="OsysdManyRecoveredEntries",device="door"}'}
          - {value: 1, labels: '{alertname="OsysdInstrumentAlarm",device="oven",alarm="high"}'}
          - {value: 1, labels: '{alertname="OsysdConsumerAway",consumer="pay"}'}
    alert_rule_test:
      - alertname: OsysdInstrumentAlarm
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, device: oven, alarm: high}
            exp_annotations: {summary: oven has the alarm high.}

  - name: one possible loss is seen, even across a restart or at a new terminal, for an hour
    interval: 1m
    input_series:
      - {series: 'osysd_server_uptime_seconds{instance="steady"}', values: 9000+60x200}
      - {series: 'osysd_device_possible_losses_total{instance="steady",device="door"}', values: 0x100 1x100}
      - {series: 'osysd_device_possible_losses_total{instance="steady",device="new"}', values: _x100 1x100}
      - {series: 'osysd_server_uptime_seconds{instance="restarted"}', values: 9000+60x100 5+60x100}
      - {series: 'osysd_device_possible_losses_total{instance="restarted",device="door"}', values: 1x200}
    promql_expr_test:
      - {expr: *firing, eval_time: 90m}
      - expr: *firing
        eval_time: 105m
        exp_samples:
          - {value: 1, labels: '{alertname="OsysdPossibleLoss",instance="steady",device="door"}'}
          - {value: 1, labels: '{alertname="OsysdPossibleLoss",instance="steady",device="new"}'}
          - {value: 1, labels: '{alertname="OsysdPossibleLoss",instance="restarted",device="door"}'}
      - {expr: *firing, eval_time: 170m}

  - name: a disk that keeps filling is reported, and one large file is not
    interval: 5m
    input_series:
      - {series: 'osysd_journal_free_bytes{instance="filling"}', values: 9000000000-20000000x200}
      - {series: 'osysd_journal_free_bytes{instance="copied"}', values: 9000000000x80 5000000000x120}
    promql_expr_test:
      - expr: *firing
        eval_time: 10h
        exp_samples:
          - {value: 1, labels: '{alertname="OsysdDiskFilling",instance="filling"}'}

  - name: an outlet in trouble is reported, and a busy one or a short outage is not
    interval: 1m
    input_series:
      - {series: 'osysd_sink_connected{sink="down"}', values: 0x30}
      - {series: 'osysd_sink_failing{sink="down"}', values: 1x30}
      - {series: 'osysd_sink_connected{sink="locked"}', values: 1x30}
      - {series: 'osysd_sink_failing{sink="locked"}', values: 1x30}
      - {series: 'osysd_sink_connected{sink="blip"}', values: 1x27 0 0 0}
      - {series: 'osysd_sink_set_aside_events{sink="blip"}', values: 4x20 0x10}
      - {series: 'osysd_sink_set_aside_events{sink="picky"}', values: 0x20 1x10}
      - {series: 'osysd_mailbox_lag_events{mailbox="stopped"}', values: 2x30}
      - {series: 'osysd_mailbox_delivered_entries_total{mailbox="stopped"}', values: 7x30}
      - {series: 'osysd_mailbox_lag_events{mailbox="busy"}', values: 2x30}
      - {series: 'osysd_mailbox_delivered_entries_total{mailbox="busy"}', values: 0+9x30}
      - {series: 'osysd_mailbox_lag_events{mailbox="idle"}', values: 0x30}
      - {series: 'osysd_mailbox_delivered_entries_total{mailbox="idle"}', values: 7x30}
      - {series: 'osysd_mailbox_skipped_entries_total{mailbox="idle"}', values: 3x30}
      - {series: 'osysd_mailbox_skipped_entries_total{mailbox="late"}', values: 0x20 1x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - {value: 1, labels: '{alertname="OsysdSinkStuck",sink="down"}'}
          - {value: 1, labels: '{alertname="OsysdSinkStuck",sink="locked"}'}
          - {value: 1, labels: '{alertname="OsysdSinkSetAside",sink="picky"}'}
          - {value: 1, labels: '{alertname="OsysdMailboxStuck",mailbox="stopped"}'}
          - {value: 1, labels: '{alertname="OsysdMailboxSkipped",mailbox="late"}'}
