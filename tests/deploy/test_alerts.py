"""The alert rules, run by promtool."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import yaml

from logucb.metrics.definitions import DEFINITIONS
from tests.deploy.containers import DEPLOY, ROOT, program

GROUPS = ("learning", "serving")


def rules_file(group):
    return DEPLOY / f"prometheus/{group}.rules.yml"


def cases_files(group):
    return sorted(Path(__file__).parent.glob(f"{group}.*cases.yml"))


def alerts(group):
    rules = yaml.safe_load(rules_file(group).read_text())["groups"][0]["rules"]
    return {rule["alert"] for rule in rules if "alert" in rule}


def promtool(*arguments):
    done = subprocess.run([program("promtool"), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_configuration_loads():
    promtool("check", "config", DEPLOY / "prometheus/prometheus.yml")


@pytest.mark.parametrize("group", GROUPS)
def test_the_cases_pass(group):
    promtool("test", "rules", *cases_files(group))


@pytest.mark.parametrize("group", GROUPS)
def test_every_alert_has_a_firing_case_and_a_quiet_one(group):
    tests = [test for file in cases_files(group) for test in yaml.safe_load(file.read_text())["tests"]]
    checks = [check for test in tests for check in test["alert_rule_test"]]
    assert {check["alertname"] for check in checks if check["exp_alerts"]} == alerts(group)
    assert {check["alertname"] for check in checks if not check["exp_alerts"]} == alerts(group)


def test_the_manual_covers_every_alert():
    covered = re.findall(
        r"^### (Logucb\w+)\n\n\w", (ROOT / "docs/reference/alerts.md").read_text(), re.MULTILINE
    )
    assert set(covered) == set().union(*map(alerts, GROUPS))


@pytest.mark.parametrize("group", GROUPS)
def test_the_rules_read_only_metrics_that_exist(group):
    names = re.findall(r"(?<![\w:])logucb_(\w+?)(?:_bucket|_count|_sum)?\b", rules_file(group).read_text())
    assert names
    assert set(names) <= set(DEFINITIONS)


def test_chance_alone_raises_no_alert_at_any_traffic(tmp_path):
    """Four days of healthy models, with nights at a fifth of the peak and a third of the clicks late."""
    rng, steps, series = np.random.default_rng(0), 4 * 48, []
    daily = 1 + 2 / 3 * np.sin(2 * np.pi * np.arange(steps) / 48)
    for a_day in (1e2, 1e3, 1e4, 1e5, 1e6, 1e8):
        for rate in (0.001, 0.01):
            shown = rng.poisson(a_day / 48 * daily)
            clicks = rng.binomial(shown, rate)
            late = rng.binomial(clicks, 1 / 3)
            clicks += np.append(0, late[:-1]) - late
            increments = {
                **dict.fromkeys(("decisions_total", "impressions_total", "model_impressions"), shown),
                **dict.fromkeys(("clicks_total", "rewards_total", "model_clicks"), clicks),
                "expected_clicks_total": shown * rate,
            }
            for name, values in increments.items():
                totals = " ".join(f"{total:.3f}" for total in np.cumsum(values))
                series.append({"series": f'logucb_{name}{{model="{a_day:.0f}-{rate}"}}', "values": totals})
    expected = {
        'max_over_time(ALERTS{alertstate="firing"}[4d])': [],
        'count(job_model:logucb_clicks:increase{window="1h"})': [{"labels": "{}", "value": 12}],
    }
    checks = [{"expr": expr, "eval_time": "95h", "exp_samples": found} for expr, found in expected.items()]
    test = {"interval": "30m", "input_series": series, "promql_expr_test": checks}
    cases = {"rule_files": [str(rules_file("learning"))], "evaluation_interval": "30m", "tests": [test]}
    (tmp_path / "cases.yml").write_text(yaml.safe_dump(cases))
    promtool("test", "rules", tmp_path / "cases.yml")
