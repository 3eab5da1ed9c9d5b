# Prometheus alert rules for osysd. They expect a scrape job named osysd.
groups:
  - name: osysd
    rules:
      - alert: OsysdDown
        expr: up{job="osysd"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "osysd on {{ $labels.instance }} cannot be scraped. Read its log."

      - alert: OsysdCannotStore
        expr: osysd_journal_healthy == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Events cannot be stored, and polling has stopped. The status request names the cause."

      - alert: OsysdEventsDropped
        expr: increase(osysd_journal_dropped_events_total[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Events were lost for want of room on disk and in memory."

      # `increase` misses a loss that comes before a series' first scrape. So the second line covers
      # the hour after a start, and the last two a terminal that has only just appeared.
      - alert: OsysdPossibleLoss
        expr: |
          increase(osysd_device_possible_losses_total[1h]) > 0
          or (osysd_device_possible_losses_total > 0 and on (job, instance) osysd_server_uptime_seconds < 3600)
          or (osysd_device_possible_losses_total > 0
              unless last_over_time(osysd_device_possible_losses_total[1d] offset 1h))
        labels: {severity: critical}
        annotations:
          summary: "An entry at {{ $labels.device }} may be lost. Look for possible_loss in its events."

      - alert: OsysdManyPossibleDuplicates
        expr: increase(osysd_device_possible_duplicates_total[1h]) > 5
        labels: {severity: warning}
        annotations:
          summary: "Many entries at {{ $labels.device }} may be repeats. Check its link."

      - alert: OsysdManyRecoveredEntries
        expr: increase(osysd_device_recovered_entries_total[1h]) > 10
        labels: {severity: warning}
        annotations:
          summary: "Many entries at {{ $labels.device }} had to be fetched again. Check its wiring."

      - alert: OsysdTerminalUnconfirmed
        expr: osysd_device_unconfirmed == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} does not confirm its polls, so an entry could be lost unnoticed."

      - alert: OsysdBusClosed
        expr: osysd_bus_open == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The port of bus {{ $labels.bus }} is not open."

      - alert: OsysdDeviceOffline
        expr: osysd_device_online == 0 unless on (job, instance, bus) osysd_bus_open == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} does not answer."

      - alert: OsysdInstrumentAlarm
        expr: osysd_alarm_active == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} has the alarm {{ $labels.alarm }}."

      - alert: OsysdClockDistrusted
        expr: osysd_server_clock_trusted == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The server's clock cannot be trusted, and events are flagged bad_server_time."

      - alert: OsysdDiskLow
        expr: osysd_journal_free_bytes < 200e6
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The journal's disk has under 200 MB free. Polling stops when it is full."

      - alert: OsysdDiskFilling
        expr: predict_linear(osysd_journal_free_bytes[6h], 3 * 86400) < 0
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: "At this rate the journal's disk is full within three days."

      - alert: OsysdConsumerAway
        expr: osysd_consumer_lag_events > 0 and osysd_consumer_connected == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Events are waiting for {{ $labels.consumer }}, which is not connected."

      - alert: OsysdSinkStuck
        expr: osysd_sink_failing == 1 or osysd_sink_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The sink {{ $labels.sink }} cannot write to its database. The status request names the cause."

      - alert: OsysdSinkSetAside
        expr: osysd_sink_set_aside_events > 0
        labels: {severity: critical}
        annotations:
          summary: "The database of the sink {{ $labels.sink }} refused events. They are in its set-aside table."

      - alert: OsysdMailboxStuck
        expr: |
          min_over_time(osysd_mailbox_lag_events[5m]) > 0
          and changes(osysd_mailbox_delivered_entries_total[5m]) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "No PLC is acknowledging the entries of the mailbox {{ $labels.mailbox }}."

      - alert: OsysdMailboxSkipped
        expr: increase(osysd_mailbox_skipped_entries_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The mailbox {{ $labels.mailbox }} skipped entries that were older than max_age."
