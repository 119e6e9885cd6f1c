// What each position is worth, and how the challengers compare with the model.

import { byId, empty, html, name, show, table } from "./dom.js";
import * as format from "./format.js";
import { whisker } from "./marks.js";
import { TONES } from "./summary.js";

/** `model` is the answer of GetModel, or null while there is none. */
export function showComparisons(model) {
  const unknown = empty("This needs the store.");
  show(byId("positions"), model ? positions(model.position_effects) : unknown);
  show(byId("challengers"), model ? challengers([model.shadow, ...model.challengers].filter(Boolean)) : unknown);
}

function positions(effects) {
  if (!effects.length) return empty("No list has been ranked. Ask for several positions to see what each is worth.");
  const top = Math.max(...effects.map((effect) => effect.odds_ratio));
  const rows = effects.map(({ position, odds_ratio: value, low, high }) => {
    const mark = whisker({ low: low / top, value: value / top, high: (high ?? Infinity) / top });
    const label = html("span.label", `${format.ordinal(position + 1)} position`);
    label.title = `95% interval: ${format.share(low)} to ${format.share(high)}`;
    return [label, mark, html("span.number", format.share(value))];
  });
  return [html("p.hint", "The odds of a click, against the first position."), html("div.bars", rows)];
}

function challengers(results) {
  if (!results.length) return empty("None is running. A challenger tries other settings on the same traffic, and shows nobody anything.");
  const who = (result) => html("div.choice",
    result.challenger ? name(result.challenger) : "This model",
    html("small", result.challenger ? result.policy : "against the other system"));
  const lift = (result) => html("div.choice",
    result.lift_is_reliable ? format.change(result.lift.value) + (result.by_value ? " in value" : "") : "–",
    html("small", result.lift ? format.liftSpan(result.lift) : "no clicks yet"));
  const verdict = (result) => html("div.choice",
    html(`span.chip.${TONES[result.verdict] ?? "plain"}`, result.verdict),
    result.impressions_needed > 0 && html("small.wide", `needs about ${format.brief(result.impressions_needed)} more impressions`),
    result.note && html("small.fault", result.note));
  return table(
    [
      ["Policy", "", who],
      ["Agrees", ".number.wide", (result) => format.share(result.agreement?.value ?? null)],
      ["Lift", ".number", lift],
      ["Verdict", ".verdict", verdict],
    ],
    results,
  );
}
