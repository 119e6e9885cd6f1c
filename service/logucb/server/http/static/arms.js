// The table of arms, with its search and its pages.

import * as api from "./api.js";
import { byId, empty, html, name, show, table } from "./dom.js";
import * as format from "./format.js";
import { meter, whisker } from "./marks.js";
import { Poller } from "./poller.js";

const PAGE_SIZE = 10, SECONDS = 4, TYPING_MS = 200;

export class ArmsView {
  #model = "";
  /** The token of each page up to the one that is shown. */
  #tokens = [""];
  #next = "";

  constructor(onError) {
    this.poller = new Poller(SECONDS, () => this.#load(), (page) => this.#show(page), onError);
    let typing;
    byId("arm-search").addEventListener("input", () => {
      clearTimeout(typing);
      typing = setTimeout(() => this.#turnTo([""]), TYPING_MS);
    });
    byId("arm-order").addEventListener("change", () => this.#turnTo([""]));
    byId("arm-next").addEventListener("click", () => this.#next && this.#turnTo([...this.#tokens, this.#next]));
    byId("arm-previous").addEventListener("click", () => this.#tokens.length > 1 && this.#turnTo(this.#tokens.slice(0, -1)));
  }

  open(model) {
    this.#model = model;
    byId("arm-search").value = "";
    byId("arm-pager").hidden = true;
    show(byId("arm-table"), empty("Loading…"));
    this.#turnTo([""]);
  }

  #turnTo(tokens) {
    [this.#tokens, this.#next] = [tokens, ""];
    this.poller.restart();
  }

  #load() {
    return api.read(this.#model, "/arm_records", {
      query: byId("arm-search").value.trim(),
      order_by: byId("arm-order").value,
      page_size: PAGE_SIZE,
      page_token: this.#tokens.at(-1),
      max_age_seconds: SECONDS - 1,
    });
  }

  #show({ arms, matches, total, next_page_token: next }) {
    if (!arms.length && this.#tokens.length > 1) return this.#turnTo([""]);
    const first = (this.#tokens.length - 1) * PAGE_SIZE;
    this.#next = next;
    byId("arm-pager").hidden = !arms.length;
    byId("arm-previous").disabled = !first;
    byId("arm-next").disabled = !next;
    const among = matches === total ? format.counted(total, "arm") : `${format.count(matches)} found among ${format.count(total)}`;
    show(byId("arm-count"), `${format.count(first + 1)}–${format.count(first + arms.length)} of ${among}`);
    const none = total ? "No arm's id contains that." : "No arm has been shown or registered yet.";
    show(byId("arm-table"), arms.length ? armTable(arms) : empty(none));
  }
}

function armTable(arms) {
  const most = Math.max(...arms.map((arm) => arm.traffic_share)) || 1;
  // A new arm's interval may be very wide, and must not squeeze the others.
  const top = Math.min(Math.max(...arms.map((arm) => arm.high)), 3 * Math.max(...arms.map((arm) => arm.click_rate))) || 1;
  const ifShown = (content) => (arm) => arm.click_rate !== null && content(arm);
  const span = ifShown((arm) => `${format.rate(arm.low)} to ${format.rate(arm.high)}`);
  const mark = ifShown((arm) => whisker({ low: arm.low / top, value: arm.click_rate / top, high: arm.high / top }));
  return table(
    [
      ["Arm", ".lead", (arm) => name(arm.arm_id)],
      ["Traffic", ".number", (arm) => format.share(arm.traffic_share)],
      ["", ".graphic.wide", (arm) => meter(arm.traffic_share / most)],
      ["Impressions", ".number.wide", (arm) => format.count(arm.impressions)],
      ["Clicks", ".number", (arm) => format.count(arm.clicks)],
      arms.some((arm) => arm.value !== null) && ["Value", ".number.wide", (arm) => format.amount(arm.value)],
      ["Est. click rate", ".number", (arm) => [html("strong", format.rate(arm.click_rate)), html("small.narrow", span(arm))]],
      ["95% interval", ".graphic.wide", mark],
      ["", ".number.hint.wide", span],
    ],
    arms,
  );
}
