"""The console as its reader sees it."""

import re
import signal
import subprocess
import sys

import pytest

from logucb import Client
from logucb.client import Query
from logucb.security import Security
from tests.support.redis_servers import standalone
from tests.support.server import serve_in_thread

expect = pytest.importorskip("playwright.sync_api").expect

MARKUP = "<img src=x onerror=alert(1)><b>\u202e&amp;"


def fits(page):
    return page.evaluate("() => document.documentElement.scrollWidth <= innerWidth")


def test_an_empty_model_says_how_to_start_and_then_fills_in_by_itself(visit, tmp_path):
    with serve_in_thread(tmp_path, "[models.other]", http_port=0) as server, Client(server.address) as client:
        page = visit(server.http_url)
        expect(page.locator("#verdict")).to_contain_text("Waiting for traffic")
        expect(page.locator("#arm-table")).to_contain_text("No arm has been shown")
        page.click("#trial-form button")
        expect(page.locator("#trial-result")).to_contain_text("arms is empty")
        assert not re.search("NaN|undefined|null|Infinity", page.inner_text("main"))

        client.select_batch([Query({}, ["a", "b"])] * 2500)
        expect(page.locator("#warnings")).to_contain_text("No clicks are arriving")
        expect(page.locator("#verdict h1")).to_have_text("It needs attention")
        expect(page.locator("#figures")).to_contain_text("on 2,500 impressions")
        page.select_option("#model", "other")
        expect(page.locator("#verdict")).to_contain_text('"model":"other"')
        expect(page.locator("#warnings")).to_be_empty()
    expect(page.locator("#fault")).to_contain_text("The server does not answer")


def test_a_model_that_works_shows_every_part_and_users_text_stays_text_on_a_phone_too(visit, tmp_path):
    toml = "[models.default]\nfloor = 0.3\n[models.default.challengers.bold]\nradius = 5"
    arms = [MARKUP, "long" * 200, "c", "d"]
    with serve_in_thread(tmp_path, toml, http_port=0) as server, Client(server.address) as client:
        for _ in range(8):
            queries = [Query({MARKUP: arms[i % 2]}, arms, positions=1 + i % 3 // 2) for i in range(200)]
            pairs = enumerate(client.select_batch(queries))
            client.report_batch(
                p.id for i, a in pairs for p in a.ranking if p.arm_id == arms[i % 2] and i % 5 < 3
            )
        won = client.get_overview().clicks.won
        page = visit(server.http_url)
        expect(page.locator("#verdict h1")).to_have_text("It is working")
        expect(page.locator("#verdict")).to_contain_text(f"{won.low:+,.0f} to {won.high:+,.0f} clicks")
        expect(page.locator("#rate-chart .legend")).to_contain_text("Predicted")
        expect(page.locator(".chart > svg")).to_have_count(3)
        page.hover("#rate-chart")
        expect(page.locator(".tooltip")).to_contain_text("impressions")
        expect(page.locator("#positions")).to_contain_text("2nd position")
        expect(page.locator("#challengers")).to_contain_text("bold")
        best = page.locator("#segments tr", has=page.locator("td:first-child", has_text=MARKUP)).locator(
            "td.best"
        )
        expect(best).to_contain_text(MARKUP)
        page.click("#trial-form button")
        for part in ("#arm-table", "#features", "#trial-result .why"):
            expect(page.locator(part).filter(has_text=MARKUP).first).to_be_visible()
        assert page.locator("main img, main b").count() == 0
        assert not re.search("NaN|undefined|null|Infinity", page.inner_html("main"))
        assert fits(page)
        page.set_viewport_size({"width": 320, "height": 700})
        page.emulate_media(color_scheme="dark")
        expect(page.locator("#rate-chart > svg")).to_have_attribute("width", re.compile(r"^2\d\d$"))
        assert fits(page)
        page.fill("#trial-context", "{oops")
        page.click("#trial-form button")
        expect(page.locator("#trial-result")).to_contain_text("not valid JSON")
        assert server.counts()[0] == client.get_overview().total.impressions == 8 * 266


def test_in_shadow_with_no_floor_and_with_no_store_it_says_what_it_knows(visit, tmp_path):
    settings = {"http_port": 0, "store_timeout": 2}
    with (
        standalone(tmp_path / "redis") as redis,
        serve_in_thread(tmp_path, "[models.sure]\nfloor = 0", redis_url=redis.url, **settings) as server,
        Client(server.address) as client,
    ):
        client.report(client.select({}, ["a", "b"], served="a", served_probability=0.5).id)
        client.report(client.select({}, ["a", "b"], model="sure").id)
        page = visit(server.http_url + "/#model=sure")
        expect(page.locator("#verdict h1")).to_have_text("Its gain is not measured")
        page.select_option("#model", "default")
        expect(page.locator("#verdict h1")).to_have_text("Learning in the shadow of another system")
        redis.nodes[0].kill()
        page.reload()
        expect(page.locator("#warnings")).to_contain_text("The store is out of reach")
        expect(page.locator("#arm-count")).to_contain_text("of 1 arm")
        expect(page.locator("#fault")).to_be_empty()


def test_ten_thousand_arms_are_paged_searched_and_tried(visit, tmp_path):
    with serve_in_thread(tmp_path, http_port=0) as server, Client(server.address) as client:
        client.upsert_arms([f"ad-{i:05}" for i in range(10_000)])
        client.report(client.select({}, ["ad-07777"]).id)
        page = visit(server.http_url, width=375)
        rows, count = page.locator("#arm-table tbody tr"), page.locator("#arm-count")
        expect(count).to_contain_text("10 of 10,000 arms")
        expect(rows.first).to_contain_text("ad-07777")
        page.click("#arm-next")
        expect(rows.first).to_contain_text("ad-00009")
        page.fill("#arm-search", "AD-0999")
        expect(count).to_contain_text("10 found among 10,000")
        expect(page.locator("#arm-next")).to_be_disabled()
        page.fill("#arm-search", "none")
        expect(page.locator("#arm-table")).to_contain_text("No arm's id contains that")
        page.click("#trial-form button")
        expect(page.locator("#trial-result")).to_contain_text("of 10,000 candidates")
        assert fits(page)


def test_with_tokens_it_asks_for_one_and_keeps_it_for_the_tab(visit, tmp_path):
    token = "serving-token-0123456789abcdef"
    with serve_in_thread(tmp_path, security=Security(serving_tokens=(token,)), http_port=0) as server:
        page = visit(server.http_url)
        for given, part, text in (
            ("wrong", "#token-fault", "does not accept"),
            (token, "#verdict", "Waiting"),
        ):
            expect(page.locator("#console")).to_be_hidden()
            page.fill("#token", given)
            page.keyboard.press("Enter")
            expect(page.locator(part)).to_contain_text(text)
        page.reload()
        expect(page.locator("#arm-table")).to_contain_text("No arm")
        assert token not in page.url + page.content()


def test_the_demo_prints_the_address_keeps_going_and_leaves_nothing(visit, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    command = [sys.executable, "-m", "logucb", "demo", "--watch", "--http-port=0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            page = visit(re.search(r"http://\S+", demo.stdout.readline())[0])
            expect(page.locator("#segments")).to_contain_text("of traffic")
            expect(page.locator("#figures")).not_to_have_text(page.text_content("#figures"))
            demo.send_signal(signal.SIGINT)
            assert demo.wait(30) == 0
        finally:
            demo.terminate()
    assert list(tmp_path.glob("logucb-*")) == []
