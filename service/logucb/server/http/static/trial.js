// The form that tries a context as a dry run.

import * as api from "./api.js";
import { byId, html, name, show, table } from "./dom.js";
import * as format from "./format.js";
import { meter } from "./marks.js";

const CANDIDATES = 50, REASONS = 3;
// A feature that moves the odds by less than this is not worth naming.
const LEAST_MOVE = 0.01;
const [context, arms, result] = ["trial-context", "trial-arms", "trial-result"].map(byId);
let model = "", turn = 0, untouched = true;

context.addEventListener("focus", () => (untouched = false));
byId("trial-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  const mine = ++turn;
  untouched = false;
  show(result, html("p.hint", "Trying…"));
  const content = await attempt().catch((error) => html("p.fault", `That cannot be tried: ${error.message}`));
  if (mine === turn) show(result, content);
});

export function openTrial(opened) {
  [model, untouched, context.value, arms.value] = [opened, true, "", ""];
  turn += 1;
  show(result);
}

export function suggestContext(typical) {
  if (untouched && Object.keys(typical ?? {}).length) {
    const members = Object.entries(typical).map((pair) => pair.map((part) => JSON.stringify(part)).join(": "));
    context.value = `{${members.sort().join(", ")}}`;
  }
}

/** The text goes as it was typed, since parsing would round a long integer. */
function checked(text, subject) {
  try {
    JSON.parse(text);
  } catch (error) {
    throw new Error(`${subject} not valid JSON (${error.message})`);
  }
  return text;
}

function armsJson(text) {
  if (/^[[{]/.test(text)) return checked(text, "the arms are");
  const ids = text.split(/[,\n]/).map((id) => id.trim()).filter(Boolean);
  return JSON.stringify(ids.length ? ids : null);
}

async function attempt() {
  const given = checked(context.value.trim() || "{}", "the context is");
  const body = `{"context": ${given}, "arms": ${armsJson(arms.value.trim())}, "max_candidates": ${CANDIDATES}}`;
  const { candidates, total } = await api.post(model, "/explain", body);
  const top = Math.max(...candidates.map((candidate) => candidate.click_rate + candidate.bonus)) || 1;
  const columns = [
    ["Candidate", ".lead", (candidate) => [name(candidate.arm_id), html("div.narrow", reasons(candidate))]],
    ["Chance", ".number", (candidate) => format.share(candidate.probability)],
    candidates[0].value !== null && ["Value", ".number", (candidate) => format.amount(candidate.value)],
    ["Estimate", ".number", (candidate) => html("strong", format.rate(candidate.click_rate))],
    ["Bonus", ".number", (candidate) => format.rate(candidate.bonus)],
    ["", ".graphic.wide", (candidate) => meter(candidate.click_rate / top, (candidate.click_rate + candidate.bonus) / top)],
    ["What moved it most", ".why.wide", reasons],
  ];
  return [
    table(columns, candidates),
    total > candidates.length && html("p.hint", `These are the best ${candidates.length} of ${format.count(total)} candidates.`),
  ];
}

function reasons({ contributions }) {
  const notable = contributions.filter((item) => Math.abs(item.odds_ratio - 1) >= LEAST_MOVE).slice(0, REASONS);
  if (!notable.length) return html("span.hint", "no feature");
  return notable.map((item) =>
    html(`span.chip.${item.odds_ratio > 1 ? "good" : "bad"}`,
      item.source === "arm" && "arm's ", name(item.name), ` ${format.change(item.odds_ratio - 1)}`));
}
