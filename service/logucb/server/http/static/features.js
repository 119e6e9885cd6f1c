// Which features matter, and which segments prefer which arms.

import { byId, empty, html, name, offer, show, table } from "./dom.js";
import * as format from "./format.js";
import { meter } from "./marks.js";

const MOST_FEATURES = 10, ARMS_IN_SEGMENT = 3;
const picker = byId("segment-feature");
// A feature whose choice effect is below this changes the arms' order about as much as noise does.
const SLIGHT_EFFECT = 0.05;
let segments = [], features = [];
let picked = null;

picker.addEventListener("change", () => {
  picked = picker.value;
  showSegments();
});

export function clearFeatures() {
  [picked, picker.hidden] = [null, true];
  for (const id of ["features", "segments"]) show(byId(id), empty("Loading…"));
}

export function showFeatures(report) {
  const none = report.sample_size ? "The recent requests had no features." : "Nothing has been learned yet.";
  ({ segments, features } = report);
  show(byId("features"), features.length ? importance() : empty(none));
  const names = [...new Set(segments.map((segment) => segment.feature))];
  offer(picker, names.toSorted());
  // Until the reader picks one, it shows the feature that changes the choice most.
  if (document.activeElement !== picker || !picker.value) picker.value = names.includes(picked) ? picked : names[0];
  picker.hidden = !names.length;
  showSegments();
}

function importance() {
  const top = Math.max(features[0].effect, 0.1);
  const rows = features.slice(0, MOST_FEATURES).map((feature) => [
    html("span.label", name(feature.name), feature.source === "arm" && html("span.tag", "arm")),
    meter(feature.choice_effect / top, feature.effect / top),
    html("span.number", `±${format.count(100 * Math.expm1(feature.effect))}%`),
  ]);
  const more = features.length - rows.length;
  return [
    html("div.bars", rows),
    more > 0 && html("p.hint", `${format.count(more)} more matter less.`),
    html("div.legend", html("span.key.solid", "Changes which arm wins"), html("span.key.pale", "Moves all arms alike")),
  ];
}

function showSegments() {
  const rows = segments.filter((segment) => segment.feature === picker.value);
  if (!rows.length) return show(byId("segments"), empty("No value of a context's feature is common yet."));
  const arm = (rank) => (segment) => {
    const found = segment.arms[rank];
    if (!found) return null;
    const cell = html("div.choice", name(found.arm_id), html("small", `${format.rate(found.click_rate)} · gets ${format.share(found.share)}`));
    cell.title = `Estimated click rate ${format.rate(found.low)} to ${format.rate(found.high)}`;
    return cell;
  };
  const columns = [
    ["Segment", "", (segment) => html("div.choice", name(segment.value), html("small", `${format.share(segment.share)} of traffic`))],
    ["Best arm", ".best", arm(0)],
    ["Second", ".second", arm(1)],
    ["Third", ".wide", arm(2)],
  ];
  const ranks = Math.min(Math.max(...rows.map((segment) => segment.arms.length)), ARMS_IN_SEGMENT);
  const { choice_effect: effect } = features.find((feature) => feature.source === "context" && feature.name === picker.value);
  const caution = effect < SLIGHT_EFFECT && html("p.hint", "So far this feature makes little difference to which arm is best.");
  show(byId("segments"), caution, table(columns.slice(0, 1 + ranks), rows));
}
