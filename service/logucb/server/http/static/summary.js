// The top of the page: warnings, the verdict in a sentence, and the main figures.

import { byId, html, show, svg } from "./dom.js";
import * as format from "./format.js";
import { whisker } from "./marks.js";

export const TONES = { better: "good", worse: "bad" };
const HEADLINES = {
  better: "It is working",
  worse: "It is doing worse than uniform choice",
  "about the same": "It does about as well as uniform choice",
};
const SHADOW_HEADLINES = {
  better: "It would beat the system that serves now",
  worse: "It would do worse than the system that serves now",
  "about the same": "It would do about as well as the system that serves now",
};
const ICONS = { good: "M7 12.5l3.5 3.5 6.5-7.5", bad: "M12 6.5v7m0 4v.1", warn: "M12 6.5v7m0 4v.1", plain: "M12 6.5V12l3.5 2.5" };
// With one of these, a good record so far says little about now.
const GRAVE = ["store_unreachable", "no_clicks"];
const IDLE_SECONDS = 300;

const icon = (tone) =>
  svg("svg", { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" },
    svg("circle", { cx: 12, cy: 12, r: 12 }), svg("path", { d: ICONS[tone] }));

export function banner(tone, title, detail) {
  return html(`div.banner.${tone}`, icon(tone), html("div", html("strong", title), html("p", detail)));
}

/** `model` is the answer of GetModel, or null while there is none. */
export function showSummary(overview, model) {
  const tone = (warning) => (GRAVE.includes(warning.code) ? "bad" : "warn");
  show(byId("warnings"), overview.warnings.map((warning) => banner(tone(warning), warning.title, warning.detail)));
  const verdict = verdictOf(overview, model);
  if (overview.warnings.some((warning) => GRAVE.includes(warning.code))) {
    Object.assign(verdict, { tone: "warn", headline: "It needs attention" });
  } else if (overview.idle_seconds > IDLE_SECONDS) {
    verdict.headline = verdict.tone === "good" && overview.clicks ? "It was working" : verdict.headline;
    verdict.body.push(html("p.idle", `It has had no traffic for ${format.duration(overview.idle_seconds)}.`));
  }
  byId("summary").className = `card ${verdict.tone}`;
  show(byId("verdict"), html("h1", icon(verdict.tone), verdict.headline), verdict.body);
  show(byId("figures"), figures(overview));
}

function verdictOf(overview, model) {
  const gain = overview.value ?? overview.clicks;
  if (!overview.last_traffic_time) return { tone: "plain", headline: "Waiting for traffic", body: firstSteps(overview, model) };
  if (gain) return { tone: TONES[gain.verdict] ?? "plain", headline: HEADLINES[gain.verdict] ?? "Too early to be sure", body: won(gain, overview) };
  if (overview.estimated_lift === null && model?.shadow) return inShadow(model.shadow);
  const reason = overview.estimated_lift === null
    ? "The model has made no choices of its own."
    : "The model makes no random choices, so there is nothing to measure its gain against. Set floor above 0 to measure it.";
  return { tone: "plain", headline: "Its gain is not measured", body: [ownEstimate(overview), html("p.hint", reason)] };
}

const big = (number, words, chip) => html("p.big", html("strong", number), " ", chip, " ", html("span.words", words));

function ownEstimate({ estimated_lift: lift, total }) {
  return lift !== null && total.clicks > 0 && big(format.change(lift), "clicks over uniform choice, by the model's own estimate");
}

function won(gain, overview) {
  const { low, value, high } = gain.won;
  const inValue = gain === overview.value;
  const [form, unit] = inValue ? [format.amount, "in value"] : [format.count, "clicks"];
  const signed = (number) => format.signed(number, form);
  const words = `${unit} won over uniform choice`;
  const decided = gain.verdict in HEADLINES;
  let headline = ownEstimate(overview);
  if (gain.reliable) headline = big(signed(value), words, html("span.chip", format.change(gain.lift.value)));
  else if (gain.verdict === "better") headline = big(signed(low), `${words}, at least`);
  else if (gain.verdict === "worse") headline = big(signed(high), `${words}, at most`);
  if (!gain.lift) return [headline, html("p.hint", "The verdict comes from clicks on the model's own choices, and none has come yet.")];

  const [from, to] = [Math.min(low, 0), Math.max(high, 0)];
  const place = (number) => 0.02 + (0.96 * (number - from)) / (to - from);
  const mark = whisker({ low: place(low), value: gain.reliable ? place(value) : null, high: place(high), zero: place(0) }, TONES[gain.verdict] ?? "plain");
  const zero = html("span", "uniform choice");
  zero.style.left = `${100 * place(0)}%`;
  zero.style.transform = `translateX(-${100 * place(0)}%)`;
  const clicks = inValue && overview.clicks.won;
  return [
    headline,
    html("div.gauge", mark, zero),
    html("p.hint",
      "Measured: ", html("strong", `${signed(low)} to ${signed(high)} ${unit}`), ". This 95% interval holds however often you look. ",
      clicks && `In clicks it is ${format.signed(clicks.low)} to ${format.signed(clicks.high)}. `,
      !decided && "It narrows as the model's few random choices get clicks, and sooner with a higher floor."),
  ];
}

function inShadow({ verdict, lift, lift_is_reliable: reliable, by_value: inValue }) {
  const body = [
    reliable && big(format.change(lift.value), `${inValue ? "in value" : "clicks"} over the other system`),
    html("p.hint", "Another system chooses, and the model learns beside it. ",
      lift ? `Its lift is ${format.liftSpan(lift)}, with 95% confidence.` : "A verdict needs clicks, and that system's probabilities."),
  ];
  return { tone: TONES[verdict] ?? "plain", headline: SHADOW_HEADLINES[verdict] ?? "Learning in the shadow of another system", body };
}

function firstSteps(overview, model) {
  const request = JSON.stringify({ model: overview.model, context: { country: "FR" }, arms: ["boots", "socks"] });
  const address = new URL("v1/select", location.href);
  return [
    model?.impressions > 0 && html("p", `The model has already learned from ${format.counted(model.impressions, "impression")}.`),
    html("p.hint", "This page fills in by itself once you ask for a choice:"),
    html("pre", `curl ${address} \\\n  -H 'Content-Type: application/json' \\\n  -d '${request}'`),
  ];
}

function figures({ total, history }) {
  const figure = (label, value, note) => html("div", html("dt", label), html("dd", value), html("dd.hint", note));
  // The last period may have only just begun.
  const [before, last] = history.filter((period) => period.explored_share !== null).slice(-2);
  const latest = last && (last.impressions < before.impressions / 4 ? before : last);
  const lately = (label, field, form) =>
    latest ? figure(`${label}, lately`, form(latest[field]), `${form(total[field])} overall`) : figure(label, form(total[field]), "");
  return [
    figure("Clicks", format.brief(total.clicks), `on ${format.brief(total.impressions)} impression${total.impressions === 1 ? "" : "s"}`),
    figure("Click rate", format.rate(total.click_rate), total.impressions ? `${format.rate(total.predicted_click_rate)} was predicted` : ""),
    lately("Explored", "explored_share", format.share),
    lately("Bonus", "bonus", format.rate),
  ];
}
