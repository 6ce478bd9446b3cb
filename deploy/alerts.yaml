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
        for: 2m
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
        for: 2m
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

  # What the audit found in the last hour. A column with under 20 audited cells is not judged.
  - name: faircut-audit
    rules:
      - record: faircut:audit_cells:1h
        expr: sum by (model, column, measure) (increase(faircut_audit_cells_total[1h])) >= 20
      - record: faircut:audit_error:1h
        expr: |
          sqrt(sum by (model, column, measure) (increase(faircut_audit_error_total{measure="rmse"}[1h]))
            / faircut:audit_cells:1h)
          or sum by (model, column, measure) (increase(faircut_audit_error_total[1h]))
            / faircut:audit_cells:1h
      - record: faircut:audit_baseline_error:1h
        expr: |
          sqrt(sum by (model, column, measure) (increase(faircut_audit_baseline_error_total{measure="rmse"}[1h]))
            / faircut:audit_cells:1h)
          or sum by (model, column, measure) (increase(faircut_audit_baseline_error_total[1h]))
            / faircut:audit_cells:1h
      - record: faircut:audit_coverage:1h
        expr: |
          sum by (model, column, measure) (increase(faircut_audit_covered_total[1h]))
            / (sum by (model, column, measure) (increase(faircut_audit_intervals_total[1h])) >= 20)
      # A share of n cells has a standard error of at most 0.5 / sqrt(n). This allows four of them,
      # beyond the 0.1 by which a column may be worse than in training.
      - record: faircut:audit_tolerance:1h
        expr: 0.1 + 2 / sqrt(faircut:audit_cells:1h)
      # A number is judged by its coverage, which a few far-off values cannot move as they do an
      # RMSE. One without intervals, as in a paper-* model, must be 2.5 times as wrong as expected.
      - alert: FaircutNeedsRetraining
        expr: |
          faircut:audit_coverage:1h
            < clamp_max(min by (model, column, measure) (faircut_audit_expected_coverage), 0.9)
              - faircut:audit_tolerance:1h
          or faircut:audit_error:1h{measure="error_rate"}
            > max by (model, column, measure) (faircut_audit_expected_error) + faircut:audit_tolerance:1h
          or (
            faircut:audit_error:1h{measure="rmse"}
              > 2.5 * max by (model, column, measure) (faircut_audit_expected_error)
            and faircut:audit_error:1h > faircut:audit_baseline_error:1h / 2
            and faircut:audit_cells:1h >= 100
            unless faircut:audit_coverage:1h
          )
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.column }} of {{ $labels.model }} is filled much worse than in training."
          description: >-
            If a feed changed its unit or its codes by mistake, or went missing, mend the feed.
            Otherwise retrain the model on recent rows.
