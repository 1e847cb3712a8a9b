# Prometheus alert rules, for a scrape job named drto.
groups:
  - name: drto
    rules:
      - alert: DrtoDown
        expr: up{job="drto"} == 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "The service at {{ $labels.instance }} does not answer." }
      - alert: DrtoDatabaseDown
        expr: drto_database_up == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "The database does not answer, so nothing is written to the plant." }
      - alert: DrtoUnitStalled
        expr: drto_stalled == 1
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.unit }} has stopped scanning." }
      - alert: DrtoUnitShed
        expr: drto_shed == 1
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.unit }} has shed, and waits for an operator to re-arm it." }
      - alert: DrtoPlantUnreachable
        expr: drto_connected == 0 unless on (unit, instance) drto_standby == 1
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.unit }} cannot reach its plant." }
      - alert: DrtoScansMissed
        expr: increase(drto_missed_scans_total[15m]) > 3
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.unit }} misses scans: the machine or the link is too slow." }
      - alert: DrtoRunsFailing
        expr: drto_hour_runs_succeeded / drto_hour_runs < 0.5
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "Most {{ $labels.kind }} runs of {{ $labels.unit }} fail." }
      - alert: DrtoAlarmUnacknowledged
        expr: drto_alarms_unacknowledged > 0
        for: 30m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.unit }} has an alarm that nobody has acknowledged." }
