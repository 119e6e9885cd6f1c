# The alerts that must fire within minutes, which the other cases' interval is too long to show.
rule_files: [../../deploy/prometheus/learning.rules.yml]
evaluation_interval: 1m
tests:
  - name: at 1,000 clicks an hour they stop, or fall to a third, at minute 10
    interval: 1m
    input_series:
      - {series: 'logucb_impressions_total{model="stopped"}', values: 0+1700x30}
      - {series: 'logucb_clicks_total{model="stopped"}', values: 0+17x10 170x9 187+17x9}
      - {series: 'logucb_model_clicks{model="stopped"}', values: 10000x30}
      - {series: 'logucb_model_impressions{model="stopped"}', values: 1000000x30}
      - {series: 'logucb_impressions_total{model="night"}', values: 0+1700x30}
      - {series: 'logucb_clicks_total{model="night"}', values: 0+17x10 175+5x19}
      - {series: 'logucb_model_clicks{model="night"}', values: 10000x30}
      - {series: 'logucb_model_impressions{model="night"}', values: 1000000x30}
    alert_rule_test:
      - {eval_time: 10m, alertname: LogucbClicksStopped, exp_alerts: []}
      - eval_time: 18m
        alertname: LogucbClicksStopped
        exp_alerts:
          - exp_labels: {model: stopped, severity: critical}
            exp_annotations:
              summary: "Clicks of stopped have stopped: 85 were due in 5 minutes."
      - {eval_time: 25m, alertname: LogucbClicksStopped, exp_alerts: []}

  - name: one arm's clicks surge, and end
    interval: 1m
    input_series:
      - {series: 'logucb_arm_surge{model="m"}', values: 0x5 12x9 0x10}
    alert_rule_test:
      - {eval_time: 5m, alertname: LogucbImplausibleClicks, exp_alerts: []}
      - eval_time: 12m
        alertname: LogucbImplausibleClicks
        exp_alerts:
          - exp_labels: {model: m, severity: warning}
            exp_annotations:
              summary: An arm of m gets 12 times the clicks that it should.
      - {eval_time: 25m, alertname: LogucbImplausibleClicks, exp_alerts: []}
