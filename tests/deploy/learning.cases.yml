# promtool test rules tests/deploy/learning.cases.yml
rule_files: [../../deploy/prometheus/learning.rules.yml]
evaluation_interval: 10m
tests:
  - name: a busy model is off by a factor of two, either way, and recovers
    interval: 10m
    input_series:
      - {series: 'logucb_clicks_total{model="over"}', values: 0+50x18 1000+100x50}
      - {series: 'logucb_expected_clicks_total{model="over"}', values: 0+100x69}
      - {series: 'logucb_clicks_total{model="under"}', values: 0+200x18 3700+100x50}
      - {series: 'logucb_expected_clicks_total{model="under"}', values: 0+100x69}
    alert_rule_test:
      - {eval_time: 1h, alertname: LogucbMiscalibrated, exp_alerts: []}
      - eval_time: 3h
        alertname: LogucbMiscalibrated
        exp_alerts:
          - exp_labels: {model: over, severity: warning}
            exp_annotations:
              summary: over gets 0.50 times the clicks that it predicts.
          - exp_labels: {model: under, severity: warning}
            exp_annotations:
              summary: under gets 2.00 times the clicks that it predicts.
      - {eval_time: 10h, alertname: LogucbMiscalibrated, exp_alerts: []}

  - name: a quiet model is off by a factor of two, which takes days to tell
    interval: 10m
    input_series:
      - {series: 'logucb_clicks_total{model="quiet"}', values: 0+0.25x400}
      - {series: 'logucb_expected_clicks_total{model="quiet"}', values: 0+0.5x400}
    alert_rule_test:
      - {eval_time: 1d, alertname: LogucbMiscalibrated, exp_alerts: []}
      - eval_time: 66h
        alertname: LogucbMiscalibrated
        exp_alerts:
          - exp_labels: {model: quiet, severity: warning}
            exp_annotations:
              summary: quiet gets 0.50 times the clicks that it predicts.

  - name: a small error, a few clicks and a load test are no miscalibration
    interval: 10m
    input_series:
      - {series: 'logucb_clicks_total{model="close"}', values: 0+11000x18}
      - {series: 'logucb_expected_clicks_total{model="close"}', values: 0+10000x18}
      - {series: 'logucb_clicks_total{model="few"}', values: 0x6 3x11}
      - {series: 'logucb_expected_clicks_total{model="few"}', values: 0+0.02x18}
      - {series: 'logucb_clicks_total{model="idle"}', values: 0x18}
      - {series: 'logucb_expected_clicks_total{model="idle"}', values: 0x18}
      - {series: 'logucb_clicks_total{model="default+scratch"}', values: 0x18}
      - {series: 'logucb_expected_clicks_total{model="default+scratch"}', values: 0+100x18}
    alert_rule_test:
      - {eval_time: 3h, alertname: LogucbMiscalibrated, exp_alerts: []}

  - name: the bonus is tiny after 10,000 clicks, or huge
    interval: 10m
    input_series:
      - {series: 'logucb_decisions_total{model="sure"}', values: 0+1000x18}
      - {series: 'logucb_model_clicks{model="sure"}', values: 10000x18}
      - {series: 'logucb_bonus_ratio_sum{model="sure"}', values: 0+0.005x18}
      - {series: 'logucb_bonus_ratio_bucket{model="sure",le="5e-06"}', values: 0x18}
      - {series: 'logucb_bonus_ratio_bucket{model="sure",le="1e-05"}', values: 0+1000x18}
      - {series: 'logucb_bonus_ratio_bucket{model="sure",le="+Inf"}', values: 0+1000x18}
      - {series: 'logucb_decisions_total{model="wild"}', values: 0+1000x18}
      - {series: 'logucb_model_clicks{model="wild"}', values: 10000x18}
      - {series: 'logucb_bonus_ratio_sum{model="wild"}', values: 0+50000x18}
      - {series: 'logucb_bonus_ratio_bucket{model="wild",le="50.0"}', values: 0x18}
      - {series: 'logucb_bonus_ratio_bucket{model="wild",le="100.0"}', values: 0+1000x18}
      - {series: 'logucb_bonus_ratio_bucket{model="wild",le="+Inf"}', values: 0+1000x18}
    alert_rule_test:
      - eval_time: 3h
        alertname: LogucbBonusCollapsed
        exp_alerts:
          - exp_labels: {model: sure, severity: warning}
            exp_annotations:
              summary: sure is surer than its clicks allow, and has stopped exploring.
      - eval_time: 3h
        alertname: LogucbBonusExploding
        exp_alerts:
          - exp_labels: {model: wild, severity: warning}
            exp_annotations:
              summary: The bonus of wild dwarfs its click rate, so it mostly explores.

  - name: the bonus is tiny after a billion clicks, huge after five, absent, steadily wide, or known from few decisions
    interval: 10m
    input_series:
      - {series: 'logucb_decisions_total{model="greedy"}', values: 0+1000x18}
      - {series: 'logucb_model_clicks{model="greedy"}', values: 10000x18}
      - {series: 'logucb_bonus_ratio_sum{model="greedy"}', values: 0+0x18}
      - {series: 'logucb_bonus_ratio_bucket{model="greedy",le="0.0"}', values: 0x18}
      - {series: 'logucb_bonus_ratio_bucket{model="greedy",le="1e-06"}', values: 0+1000x18}
      - {series: 'logucb_bonus_ratio_bucket{model="greedy",le="+Inf"}', values: 0+1000x18}
      - {series: 'logucb_decisions_total{model="catalog"}', values: 0+1000x18}
      - {series: 'logucb_model_clicks{model="catalog"}', values: 10000x18}
      - {series: 'logucb_bonus_ratio_sum{model="catalog"}', values: 0+2000x18}
      - {series: 'logucb_bonus_ratio_bucket{model="catalog",le="2.0"}', values: 0x18}
      - {series: 'logucb_bonus_ratio_bucket{model="catalog",le="5.0"}', values: 0+1000x18}
      - {series: 'logucb_bonus_ratio_bucket{model="catalog",le="+Inf"}', values: 0+1000x18}
      - {series: 'logucb_decisions_total{model="old"}', values: 0+1000x18}
      - {series: 'logucb_model_clicks{model="old"}', values: 1000000000x18}
      - {series: 'logucb_bonus_ratio_sum{model="old"}', values: 0+0.05x18}
      - {series: 'logucb_bonus_ratio_bucket{model="old",le="5e-05"}', values: 0x18}
      - {series: 'logucb_bonus_ratio_bucket{model="old",le="0.0001"}', values: 0+1000x18}
      - {series: 'logucb_bonus_ratio_bucket{model="old",le="+Inf"}', values: 0+1000x18}
      - {series: 'logucb_decisions_total{model="new"}', values: 0+1000x18}
      - {series: 'logucb_model_clicks{model="new"}', values: 5x18}
      - {series: 'logucb_bonus_ratio_sum{model="new"}', values: 0+10000x18}
      - {series: 'logucb_bonus_ratio_bucket{model="new",le="10.0"}', values: 0x18}
      - {series: 'logucb_bonus_ratio_bucket{model="new",le="20.0"}', values: 0+1000x18}
      - {series: 'logucb_bonus_ratio_bucket{model="new",le="+Inf"}', values: 0+1000x18}
      - {series: 'logucb_decisions_total{model="quiet"}', values: 0+1x18}
      - {series: 'logucb_model_clicks{model="quiet"}', values: 10000x18}
      - {series: 'logucb_bonus_ratio_sum{model="quiet"}', values: 0+50x18}
      - {series: 'logucb_bonus_ratio_bucket{model="quiet",le="50.0"}', values: 0x18}
      - {series: 'logucb_bonus_ratio_bucket{model="quiet",le="100.0"}', values: 0+1x18}
      - {series: 'logucb_bonus_ratio_bucket{model="quiet",le="+Inf"}', values: 0+1x18}
    alert_rule_test:
      - {eval_time: 3h, alertname: LogucbBonusCollapsed, exp_alerts: []}
      - {eval_time: 3h, alertname: LogucbBonusExploding, exp_alerts: []}

  - name: two models have the same huge bonus, and one of them is in theory mode
    interval: 10m
    input_series:
      - {series: 'logucb_theory_mode{model="paper",instance="a"}', values: 1x18}
      - {series: 'logucb_decisions_total{model="paper"}', values: 0+1000x18}
      - {series: 'logucb_model_clicks{model="paper"}', values: 10000x18}
      - {series: 'logucb_bonus_ratio_bucket{model="paper",le="50.0"}', values: 0x18}
      - {series: 'logucb_bonus_ratio_bucket{model="paper",le="100.0"}', values: 0+1000x18}
      - {series: 'logucb_bonus_ratio_bucket{model="paper",le="+Inf"}', values: 0+1000x18}
      - {series: 'logucb_theory_mode{model="wild",instance="a"}', values: 0x18}
      - {series: 'logucb_decisions_total{model="wild"}', values: 0+1000x18}
      - {series: 'logucb_model_clicks{model="wild"}', values: 10000x18}
      - {series: 'logucb_bonus_ratio_bucket{model="wild",le="50.0"}', values: 0x18}
      - {series: 'logucb_bonus_ratio_bucket{model="wild",le="100.0"}', values: 0+1000x18}
      - {series: 'logucb_bonus_ratio_bucket{model="wild",le="+Inf"}', values: 0+1000x18}
    alert_rule_test:
      - eval_time: 3h
        alertname: LogucbBonusExploding
        exp_alerts:
          - exp_labels: {model: wild, severity: warning}
            exp_annotations:
              summary: The bonus of wild dwarfs its click rate, so it mostly explores.

  - name: the bonus jumps from a tenth of the click rate to three times it
    interval: 10m
    input_series:
      - {series: 'logucb_decisions_total{model="m"}', values: 0+1000x48}
      - {series: 'logucb_model_clicks{model="m"}', values: 10000x48}
      - {series: 'logucb_bonus_ratio_bucket{model="m",le="0.2"}', values: 0+1000x36 36000x11}
      - {series: 'logucb_bonus_ratio_bucket{model="m",le="2.0"}', values: 0+1000x36 36000x11}
      - {series: 'logucb_bonus_ratio_bucket{model="m",le="5.0"}', values: 0+1000x48}
      - {series: 'logucb_bonus_ratio_bucket{model="m",le="+Inf"}', values: 0+1000x48}
    alert_rule_test:
      - {eval_time: 6h, alertname: LogucbBonusExploding, exp_alerts: []}
      - eval_time: 8h
        alertname: LogucbBonusExploding
        exp_alerts:
          - exp_labels: {model: m, severity: warning}
            exp_annotations:
              summary: The bonus of m dwarfs its click rate, so it mostly explores.

  - name: clicks stop, and come back
    interval: 10m
    input_series:
      - {series: 'logucb_impressions_total{model="stopped"}', values: 0+1000x24}
      - {series: 'logucb_clicks_total{model="stopped"}', values: 0+10x6 60x13 70+10x3}
      - {series: 'logucb_model_clicks{model="stopped"}', values: 10000x24}
      - {series: 'logucb_model_impressions{model="stopped"}', values: 1000000x24}
    alert_rule_test:
      - {eval_time: 90m, alertname: LogucbNoClicks, exp_alerts: []}
      - eval_time: 3h
        alertname: LogucbNoClicks
        exp_alerts:
          - exp_labels: {model: stopped, severity: critical}
            exp_annotations:
              summary: stopped has had no click where 60 were due.
      - {eval_time: 4h, alertname: LogucbNoClicks, exp_alerts: []}

  - name: clicks were never wired up
    interval: 10m
    input_series:
      - {series: 'logucb_impressions_total{model="unwired"}', values: 0+1000x48}
      - {series: 'logucb_clicks_total{model="unwired"}', values: 0x48}
      - {series: 'logucb_model_clicks{model="unwired"}', values: 0x48}
      - {series: 'logucb_model_impressions{model="unwired"}', values: 0+1000x48}
    alert_rule_test:
      - {eval_time: 6h, alertname: LogucbNoClicks, exp_alerts: []}
      - eval_time: 8h
        alertname: LogucbNoClicks
        exp_alerts:
          - exp_labels: {model: unwired, severity: critical}
            exp_annotations:
              summary: unwired has had no click where 24 were due.

  - name: a day with no click at 0.1% and 3,000 impressions, or with no traffic
    interval: 10m
    input_series:
      - {series: 'logucb_impressions_total{model="quiet"}', values: 0+20x144}
      - {series: 'logucb_clicks_total{model="quiet"}', values: 0x144}
      - {series: 'logucb_model_clicks{model="quiet"}', values: 200x144}
      - {series: 'logucb_model_impressions{model="quiet"}', values: 200000x144}
      - {series: 'logucb_impressions_total{model="idle"}', values: 0x144}
      - {series: 'logucb_clicks_total{model="idle"}', values: 0x144}
      - {series: 'logucb_model_clicks{model="idle"}', values: 0x144}
      - {series: 'logucb_model_impressions{model="idle"}', values: 0x144}
    alert_rule_test:
      - {eval_time: 1d, alertname: LogucbNoClicks, exp_alerts: []}

  - name: nine in ten reports stop, or deferred decisions get none
    interval: 10m
    input_series:
      - {series: 'logucb_decisions_total{model="fewer"}', values: 0+10000x78}
      - {series: 'logucb_rewards_total{model="fewer"}', values: 0+100x60 6010+10x17}
      - {series: 'logucb_impressions_total{model="fewer"}', values: 0+10000x78}
      - {series: 'logucb_decisions_total{model="deferred"}', values: 0+1000x78}
      - {series: 'logucb_rewards_total{model="deferred"}', values: 0x78}
      - {series: 'logucb_impressions_total{model="deferred"}', values: 0x78}
    alert_rule_test:
      - {eval_time: 2h, alertname: LogucbRewardsMissing, exp_alerts: []}
      - eval_time: 13h
        alertname: LogucbRewardsMissing
        exp_alerts:
          - exp_labels: {model: deferred, severity: warning}
            exp_annotations:
              summary: Far fewer rewards than usual are reported for the decisions of deferred.
          - exp_labels: {model: fewer, severity: warning}
            exp_annotations:
              summary: Far fewer rewards than usual are reported for the decisions of fewer.

  - name: reports fall with the traffic, or are too rare to miss
    interval: 10m
    input_series:
      - {series: 'logucb_decisions_total{model="night"}', values: 0+10000x60 601000+1000x17}
      - {series: 'logucb_rewards_total{model="night"}', values: 0+100x60 6010+10x17}
      - {series: 'logucb_impressions_total{model="night"}', values: 0+10000x60 601000+1000x17}
      - {series: 'logucb_decisions_total{model="quiet"}', values: 0+100x78}
      - {series: 'logucb_rewards_total{model="quiet"}', values: 0+1x60 60x17}
      - {series: 'logucb_impressions_total{model="quiet"}', values: 0+100x78}
    alert_rule_test:
      - {eval_time: 13h, alertname: LogucbRewardsMissing, exp_alerts: []}

  - name: a fifth of the rewards are late or unknown
    interval: 10m
    input_series:
      - {series: 'logucb_rewards_total{model="slow"}', values: 0+80x18}
      - {series: 'logucb_late_rewards_total{model="slow"}', values: 0+10x18}
      - {series: 'logucb_unknown_rewards_total{model="slow"}', values: 0+10x18}
    alert_rule_test:
      - eval_time: 3h
        alertname: LogucbRewardsRefused
        exp_alerts:
          - exp_labels: {model: slow, severity: warning}
            exp_annotations:
              summary: Over a tenth of the rewards of slow are late or unknown, and are lost.

  - name: a small share of the rewards, or a few of them, are late
    interval: 10m
    input_series:
      - {series: 'logucb_rewards_total{model="busy"}', values: 0+1000x18}
      - {series: 'logucb_late_rewards_total{model="busy"}', values: 0+10x18}
      - {series: 'logucb_unknown_rewards_total{model="busy"}', values: 0x18}
      - {series: 'logucb_rewards_total{model="quiet"}', values: 0x6 2x11}
      - {series: 'logucb_late_rewards_total{model="quiet"}', values: 0x6 3x11}
      - {series: 'logucb_unknown_rewards_total{model="quiet"}', values: 0x18}
    alert_rule_test:
      - {eval_time: 3h, alertname: LogucbRewardsRefused, exp_alerts: []}
