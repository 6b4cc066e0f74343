# Alerting rules for a network's daemon, beside those of prometheus-rules.yml, which serve each of its sites.

groups:
  - name: streamproc-network
    rules:
      - alert: StreamprocNetworkStopped
        expr: streamproc_network_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ or $labels.network $labels.instance }} makes no events. Its /healthz says why."}

      - alert: StreamprocSiteFailing
        expr: increase(streamproc_site_failures_total[15m]) > 1
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.site }} keeps stopping for a fault. The status page gives it."}

      - alert: StreamprocSiteHoldsEventsBack
        expr: streamproc_site_behind_seconds > 1800 and streamproc_site_awaited == 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Final events wait for {{ $labels.site }}, which is {{ $value | humanizeDuration }} behind."}

      - alert: StreamprocSiteLeftBehind
        expr: streamproc_site_awaited == 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Final events are made without {{ $labels.site }}."}

      - alert: StreamprocNetworkReloadRefused
        expr: streamproc_network_last_reload_successful == 0
        labels: {severity: warning}
        annotations: {summary: "{{ or $labels.network $labels.instance }} refused its edited configuration."}
