# Is each model learning? Clicks are rare, so these rules weigh evidence and not rates. A count c is at odds
# with its expectation e when |c - e| > 4 sqrt(c + e), which takes 16 events at the least. A quiet model gathers
# those over a longer window. Load tests' scratch models are left out. docs/reference/alerts.md says what to do.
groups:
  - name: logucb-learning
    rules:
      - record: job_model:logucb_decisions:increase
        labels: {window: 1h}
        expr: sum by (job, model) (increase(logucb_decisions_total{model!~".*[+]scratch"}[1h]))
      - record: job_model:logucb_decisions:increase
        labels: {window: 3d}
        expr: sum by (job, model) (increase(logucb_decisions_total{model!~".*[+]scratch"}[3d]))
      - record: job_model:logucb_impressions:increase
        labels: {window: 1h}
        expr: sum by (job, model) (increase(logucb_impressions_total{model!~".*[+]scratch"}[1h]))
      - record: job_model:logucb_impressions:increase
        labels: {window: 3d}
        expr: sum by (job, model) (increase(logucb_impressions_total{model!~".*[+]scratch"}[3d]))
      - record: job_model:logucb_rewards:increase
        labels: {window: 1h}
        expr: sum by (job, model) (increase(logucb_rewards_total{model!~".*[+]scratch"}[1h]))
      - record: job_model:logucb_rewards:increase
        labels: {window: 3d}
        expr: sum by (job, model) (increase(logucb_rewards_total{model!~".*[+]scratch"}[3d]))
      - record: job_model:logucb_clicks:increase
        labels: {window: 1h}
        expr: sum by (job, model) (increase(logucb_clicks_total{model!~".*[+]scratch"}[1h]))
      - record: job_model:logucb_clicks:increase
        labels: {window: 6h}
        expr: sum by (job, model) (increase(logucb_clicks_total{model!~".*[+]scratch"}[6h]))
      - record: job_model:logucb_clicks:increase
        labels: {window: 3d}
        expr: sum by (job, model) (increase(logucb_clicks_total{model!~".*[+]scratch"}[3d]))
      - record: job_model:logucb_expected_clicks:increase
        labels: {window: 6h}
        expr: sum by (job, model) (increase(logucb_expected_clicks_total{model!~".*[+]scratch"}[6h]))
      - record: job_model:logucb_expected_clicks:increase
        labels: {window: 3d}
        expr: sum by (job, model) (increase(logucb_expected_clicks_total{model!~".*[+]scratch"}[3d]))
      - record: job_model:logucb_model_clicks:max
        expr: max by (job, model) (logucb_model_clicks{model!~".*[+]scratch"})
      # The model's own expectation would not do for LogucbNoClicks: it soon learns that nobody clicks.
      # Until there are 100 clicks to go by, assume a rate of 0.05%.
      - record: job_model:logucb_model_clicks_per_impression:ratio
        expr: |
          (job_model:logucb_model_clicks:max >= 100) / max by (job, model) (logucb_model_impressions)
          or 0 * job_model:logucb_model_clicks:max + 0.0005
      - record: job_model:logucb_bonus_ratio:median1h
        expr: |
          histogram_quantile(0.5, sum by (job, model, le) (rate(logucb_bonus_ratio_bucket[1h])))
          and on (job, model) job_model:logucb_decisions:increase{window="1h"} >= 20

      # |c - e| > 0.2 (c + e) is a factor of 1.5 either way. The long window is used only when the short one
      # says too little, so that a busy model's alert ends soon after its cause.
      - alert: LogucbMiscalibrated
        expr: |
          max by (job, model) (
            job_model:logucb_clicks:increase / job_model:logucb_expected_clicks:increase
            and abs(job_model:logucb_clicks:increase - job_model:logucb_expected_clicks:increase)
              > 0.2 * (job_model:logucb_clicks:increase + job_model:logucb_expected_clicks:increase)
            and abs(job_model:logucb_clicks:increase - job_model:logucb_expected_clicks:increase)
              > 4 * sqrt(job_model:logucb_clicks:increase + job_model:logucb_expected_clicks:increase)
            and (
              job_model:logucb_expected_clicks:increase{window="6h"}
              or job_model:logucb_expected_clicks:increase{window="3d"}
                unless on (job, model) job_model:logucb_expected_clicks:increase{window="6h"} >= 200
            )
          )
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.model }} gets {{ printf "%.2f" $value }} times the clicks that it predicts.'

      # An estimate from n clicks has a relative error of 1 / sqrt(n) at best, so the product below is at least
      # the least radius, 0.4, however old the model is. Policies with no bonus, such as greedy, are left out.
      - alert: LogucbBonusCollapsed
        expr: |
          job_model:logucb_bonus_ratio:median1h * sqrt(job_model:logucb_model_clicks:max >= 100) < 0.1
          and on (job, model) logucb_bonus_ratio_sum > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.model }} is surer than its clicks allow, and has stopped exploring."

      # Over 5 times the click rate, or above it and 5 times the usual. With few clicks, a wide bonus is right.
      # In theory mode it is this wide by design.
      - alert: LogucbBonusExploding
        expr: |
          (
            job_model:logucb_bonus_ratio:median1h > 5
            or job_model:logucb_bonus_ratio:median1h > 1
              > 5 * quantile_over_time(0.5, job_model:logucb_bonus_ratio:median1h[3d])
          )
          and job_model:logucb_model_clicks:max >= 100
          unless on (job, model) logucb_theory_mode == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The bonus of {{ $labels.model }} dwarfs its click rate, so it mostly explores."

      # Under a tenth of 50 clicks has a chance of 5e-17, or of 2e-4 at a third of the usual click rate.
      - alert: LogucbClicksStopped
        expr: |
          sum by (job, model) (increase(logucb_impressions_total{model!~".*[+]scratch"}[5m]))
            * job_model:logucb_model_clicks_per_impression:ratio
          >= 50 > 10 * sum by (job, model) (increase(logucb_clicks_total[5m]))
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: 'Clicks of {{ $labels.model }} have stopped: {{ printf "%.0f" $value }} were due in 5 minutes.'

      - alert: LogucbImplausibleClicks
        expr: max by (job, model) (logucb_arm_surge{model!~".*[+]scratch"}) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: 'An arm of {{ $labels.model }} gets {{ printf "%.0f" $value }} times the clicks that it should.'

      # For a model too quiet for LogucbClicksStopped. No click where 20 were due has a chance of 2e-9.
      - alert: LogucbNoClicks
        expr: |
          max by (job, model) (
            job_model:logucb_impressions:increase
              * on (job, model) group_left () job_model:logucb_model_clicks_per_impression:ratio >= 20
            and job_model:logucb_clicks:increase == 0
          )
        for: 20m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.model }} has had no click where {{ printf "%.0f" $value }} were due.'

      # Reports are under a third of what the last three days predict. Or, since a deferred decision is no
      # impression until it is reported, there are decisions and no impressions at all.
      - alert: LogucbRewardsMissing
        expr: |
          max by (job, model) (
            job_model:logucb_decisions:increase{window="1h"} * on (job, model) (
              job_model:logucb_rewards:increase{window="3d"} / job_model:logucb_decisions:increase{window="3d"}
            ) > 50 > on (job, model) 3 * job_model:logucb_rewards:increase{window="1h"}
            or job_model:logucb_decisions:increase >= 10000 and job_model:logucb_impressions:increase == 0
          )
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Far fewer rewards than usual are reported for the decisions of {{ $labels.model }}."

      # At least 20 reports, and a tenth of all, came too late or named no stored decision.
      - alert: LogucbRewardsRefused
        expr: |
          sum by (job, model) (
            increase(logucb_late_rewards_total{model!~".*[+]scratch"}[6h])
            + increase(logucb_unknown_rewards_total[6h])
          ) >= 20 > sum by (job, model) (increase(logucb_rewards_total[6h])) / 9
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Over a tenth of the rewards of {{ $labels.model }} are late or unknown, and are lost."
