// Small graphics that stand beside a number. Each takes fractions of its own width.

import { svg } from "./dom.js";

const at = (fraction) => `${(100 * Math.min(Math.max(fraction, 0), 1)).toFixed(2)}%`;
const mark = (kind, ...parts) => svg("svg", { class: `mark ${kind}`, "aria-hidden": "true" }, parts);
const bar = (kind, fraction) => svg("rect", { class: kind, y: 4, height: 8, rx: 2, width: at(fraction) });

/** A bar, with an optional paler one behind it. */
export function meter(fraction, behind = 0) {
  return mark("meter", bar("track", 1), behind > 0 && bar("pale", behind), bar("solid", fraction));
}

/** An interval, with a dot at its estimate if it has one, and a line at `zero` if that is given. */
export function whisker({ low, value = null, high, zero = null }, tone = "") {
  const line = (kind, x1, x2, y1 = 8, y2 = 8) => svg("line", { class: kind, x1: at(x1), x2: at(x2), y1, y2 });
  return mark(
    `whisker ${tone}`,
    line("axis", 0, 1),
    line("span", low, high),
    zero !== null && line("zero", zero, zero, -1, 17),
    value !== null && svg("circle", { cx: at(value), cy: 8, r: 4 }),
  );
}
