# Prometheus alert rules for a scrape job named faircut. alerts.test.yaml tests them.
groups:
  - name: faircut-service
    rules:
      - alert: FaircutDown
        expr: absent(up{job="faircut"} == 1)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No replica of faircut answers.
      - alert: FaircutHasNoModel
        expr: up{job="faircut"} == 1 unless on (job, instance) faircut_model_info
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is running without a model."
      - alert: FaircutFailsRequests
        expr: |
          sum(rate(faircut_requests_total{status="500"}[5m]))
            / sum(rate(faircut_requests_total[5m])) > 0.001
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Requests fail. Look for request_failed in the log.
      - alert: FaircutIsOverloaded
        expr: sum(rate(faircut_requests_total{status="429"}[5m])) > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Batches are turned away. Add workers or replicas.
      - alert: FaircutIsSlow
        expr: |
          histogram_quantile(0.99, sum by (model, le) (rate(
            faircut_request_duration_seconds_bucket{route="/v1/models/{name}/impute"}[5m]
          ))) > 0.005
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Single records of {{ $labels.model }} take over 5 ms at p99."

  - name: faircut-models
    rules:
      - alert: FaircutModelIsStale
        expr: max by (model) (faircut_model_stale) == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The file of {{ $labels.model }} was refused. Look for model_refused in the log."
      - alert: FaircutVersionsDiffer
        expr: count by (model) (count by (model, version) (faircut_model_info)) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Replicas serve different versions of {{ $labels.model }}."

  - name: faircut-feeds
    rules:
      - alert: FaircutCallersAreRefused
        expr: |
          sum by (model) (rate(faircut_requests_total{status=~"400|413|422"}[5m]))
            / sum by (model) (rate(faircut_requests_total[5m])) > 0.05
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Over 5% of the requests for {{ $labels.model }} cannot be read."
      - alert: FaircutColumnWentMissing
        expr: |
          sum by (model, column) (rate(faircut_cells_filled_total[5m]))
            / on (model) group_left sum by (model) (rate(faircut_records_total[5m]))
          -
          sum by (model, column) (rate(faircut_cells_filled_total[6h] offset 30m))
            / on (model) group_left sum by (model) (rate(faircut_records_total[6h] offset 30m))
          > 0.25
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.column }} of {{ $labels.model }} is a gap far more often than usual."
      - alert: FaircutUnseenCategories
        expr: |
          sum by (model, column) (rate(faircut_unseen_categories_total[5m]))
            / on (model) group_left sum by (model) (rate(faircut_records_total[5m])) > 0.05
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.column }} of {{ $labels.model }} has categories that training never saw."
      - alert: FaircutValuesOutOfRange
        expr: |
          sum by (model, column) (rate(faircut_values_out_of_range_total[5m]))
            / on (model) group_left sum by (model) (rate(faircut_records_total[5m])) > 0.05
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.column }} of {{ $labels.model }} is outside its training range."
