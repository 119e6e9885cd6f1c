// Puts the page together: which model it shows, the token, and what is polled.

import * as api from "./api.js";
import { ArmsView } from "./arms.js";
import { Chart } from "./chart.js";
import { showComparisons } from "./comparisons.js";
import { byId, offer, show } from "./dom.js";
import { clearFeatures, showFeatures } from "./features.js";
import * as format from "./format.js";
import { Poller } from "./poller.js";
import { banner, showSummary } from "./summary.js";
import { openTrial, suggestContext } from "./trial.js";

// With fewer clicks in a period than this, a chart of click rates is mostly noise.
const CLICKS_IN_PERIOD = 30, FEWEST_PERIODS = 12, MOST_PERIODS = 90;
const FEATURE_SECONDS = 6;

const state = { model: null, seconds: 0, periods: 0, overview: null, status: null };

const charts = [
  new Chart(byId("rate-chart"), 230, [
    { field: "click_rate", label: "Actual", kind: "actual", form: format.rate },
    { field: "predicted_click_rate", label: "Predicted", kind: "predicted", form: format.rate },
    { field: "uniform_click_rate", label: "Uniform choice, estimated", kind: "uniform", form: format.rate },
  ]),
  new Chart(byId("explored-chart"), 120, [{ field: "explored_share", label: "Explored", kind: "other", form: format.share }]),
  new Chart(byId("bonus-chart"), 120, [{ field: "bonus", label: "Bonus", kind: "other", form: format.rate }]),
];

// The overview reports every failure, so the other parts just keep what they last showed.
const keep = () => {};
const arms = new ArmsView(keep);
const models = new Poller(5, api.listModels, showModels, fail);
const overview = new Poller(2, readOverview, showOverview, fail);
const status = new Poller(4, () => api.read(state.model, ""), showStatus, keep);
const features = new Poller(
  FEATURE_SECONDS,
  () => api.read(state.model, "/features", { max_age_seconds: FEATURE_SECONDS - 1 }),
  (report) => {
    showFeatures(report);
    suggestContext(report.typical_context);
  },
  keep,
);

function readOverview() {
  return api.read(state.model, "/overview", { history_seconds: state.seconds, max_periods: state.periods });
}

function showOverview(answer) {
  const arrived = answer.last_traffic_time > 0 && state.overview?.last_traffic_time === 0;
  const clicks = answer.history.reduce((sum, period) => sum + period.clicks, 0);
  const periods = Math.min(Math.max(Math.floor(clicks / CLICKS_IN_PERIOD), FEWEST_PERIODS), MOST_PERIODS);
  const tooFine = !state.periods && answer.history.length > periods;
  Object.assign(state, { overview: answer, periods });
  if (tooFine) return overview.restart();
  if (arrived) [arms.poller, features].forEach((poller) => poller.restart());
  byId("sign-in").hidden = true;
  byId("console").hidden = false;
  byId("history").hidden = !answer.last_traffic_time;
  show(byId("fault"));
  pulse("live", `Updated ${format.moment(Date.now() / 1000, 1)}`);
  showSummary(answer, state.status);
  charts.forEach((chart) => chart.show(answer.history));
}

function showStatus(answer) {
  state.status = answer;
  showComparisons(answer);
  if (state.overview) showSummary(state.overview, answer);
}

function pulse(kind, text) {
  document.body.classList.toggle("stale", kind === "lost");
  byId("pulse").className = kind;
  show(byId("pulse"), text);
}

function fail(error) {
  if (error.status === 401) return askForToken();
  pulse("lost", "Not updating");
  if (error.status === 404) byId("console").hidden = true;
  const title = error.status ? "The console cannot read this model" : "The server does not answer";
  const detail = error.status ? `The server says: ${error.message}.` : "What is shown here may be out of date.";
  show(byId("fault"), banner("bad", title, `${detail} The page keeps trying.`));
}

function askForToken() {
  [models, overview, status, features, arms.poller].forEach((poller) => poller.stop());
  state.model = null;
  byId("console").hidden = byId("model").hidden = true;
  byId("sign-in").hidden = false;
  show(byId("fault"));
  show(byId("token-fault"), api.hasToken() && "The server does not accept that token.");
  pulse("", "");
  byId("token").focus();
}

function showModels(names) {
  const wanted = new URLSearchParams(location.hash.slice(1)).get("model");
  const model = wanted || (names.includes("default") ? "default" : names[0]);
  if (!model) return show(byId("fault"), banner("warn", "This server has no models", "Create one with logucb models."));
  offer(byId("model"), names.includes(model) ? names : [...names, model]);
  Object.assign(byId("model"), { value: model, hidden: false });
  if (model !== state.model) open(model);
}

function open(model) {
  Object.assign(state, { model, periods: 0, overview: null, status: null });
  document.title = `${model} · logucb`;
  byId("console").hidden = true;
  clearFeatures();
  showComparisons(null);
  openTrial(model);
  [overview, status, features].forEach((poller) => poller.restart());
  arms.open(model);
}

byId("model").addEventListener("change", ({ target }) => (location.hash = new URLSearchParams({ model: target.value })));
addEventListener("hashchange", () => models.restart());

for (const button of byId("ranges").children) {
  button.addEventListener("click", () => {
    for (const other of byId("ranges").children) other.setAttribute("aria-pressed", other === button);
    Object.assign(state, { seconds: Number(button.value), periods: 0 });
    overview.restart();
  });
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  const token = byId("token").value.trim();
  if (!/^[!-~]+$/.test(token)) return show(byId("token-fault"), "A token is printable ASCII, with no spaces.");
  api.setToken(token);
  byId("token").value = "";
  models.restart();
});

models.restart();
