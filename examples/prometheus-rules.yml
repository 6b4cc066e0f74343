# Alerting rules for Prometheus. List this file under rule_files, and scrape each daemon.http in a job called streamproc.
# A network's sites go by their `site` label. A daemon with no daemon.name has no `array` label, and goes by its address.

groups:
  - name: streamproc
    rules:
      - alert: StreamprocDown
        expr: up{job="streamproc"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The daemon at {{ $labels.instance }} does not answer."}

      - alert: StreamprocStalled
        expr: streamproc_healthy == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ or $labels.site $labels.array $labels.instance }} gives no valid output."}

      - alert: StreamprocTooFewSensors
        expr: streamproc_live_sensors < streamproc_needed_sensors
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "{{ or $labels.site $labels.array $labels.instance }} has only {{ $value }} live sensors."}

      - alert: StreamprocSensorsDown
        expr: streamproc_live_sensors < 0.8 * streamproc_sensors
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "Over a fifth of the sensors of {{ or $labels.site $labels.array $labels.instance }} are down."}

      - alert: StreamprocLagging
        expr: streamproc_output_lag_seconds > 240
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ or $labels.site $labels.array $labels.instance }} is {{ $value | humanizeDuration }} behind its newest data."}

      - alert: StreamprocBehindRealTime
        expr: time() - streamproc_processed_until_timestamp_seconds > 900
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ or $labels.site $labels.array $labels.instance }} is {{ $value | humanizeDuration }} behind real time."}

      - alert: StreamprocLosingData
        expr: >-
          sum without (channel) (rate(streamproc_channel_lost_samples_total[1h]))
          > 0.1 * sum without (channel) (rate(streamproc_channel_samples_total[1h]))
        labels: {severity: warning}
        annotations: {summary: "{{ or $labels.site $labels.array $labels.instance }} has lost about a tenth of its samples in the last hour."}

      - alert: StreamprocReloadRefused
        expr: streamproc_config_last_reload_successful == 0
        labels: {severity: warning}
        annotations: {summary: "{{ or $labels.site $labels.array $labels.instance }} refused its edited configuration, and would not start with it."}

      - alert: StreamprocAlertsFailing
        expr: increase(streamproc_alert_failures_total[30m]) > 3
        labels: {severity: warning}
        annotations: {summary: "{{ or $labels.site $labels.array $labels.instance }} cannot send its alerts."}

      - alert: StreamprocAlertsGivenUp
        expr: increase(streamproc_alerts_given_up_total[1h]) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ or $labels.site $labels.array $labels.instance }} has given up an alert. Its log says which."}
