// A line chart over time, drawn at the width that it has.

import { empty, html, svg } from "./dom.js";
import * as format from "./format.js";

const LEFT = 46, RIGHT = 10, TOP = 10, BOTTOM = 24;
const TIME_STEPS = [5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400]
  .concat([2, 7, 14, 30, 90, 180, 360, 1800].map((days) => days * 86400));

function roundStep(rough) {
  const unit = 10 ** Math.floor(Math.log10(rough));
  return unit * [1, 2, 2.5, 5, 10].find((size) => size * unit >= rough * 0.999);
}

/** A period of a few impressions can have any rate, and the first bonuses are huge. Neither sets the scale. */
function ceiling(periods, series) {
  const busiest = Math.max(...periods.map((period) => period.impressions));
  const usual = periods.filter((period) => period.impressions >= busiest / 10);
  const values = usual.flatMap((period) => series.map((line) => period[line.field] ?? 0)).sort((a, b) => a - b);
  return Math.min(values.at(-1), 4 * values[Math.floor(0.75 * values.length)] || Infinity) * 1.05 || 0.01;
}

/** Runs of periods that follow one another and have a value. A line is broken between them. */
function runs(periods, field) {
  const found = [];
  for (const period of periods.filter((period) => period[field] !== null)) {
    if (found.at(-1)?.at(-1).start_time === period.start_time - period.seconds) found.at(-1).push(period);
    else found.push([period]);
  }
  return found;
}

export class Chart {
  #periods = [];
  #pointer = null;

  /** Each of `series` has a `field` of a period, a `label`, a `kind` for its style, and a `form` for values. */
  constructor(element, height, series) {
    Object.assign(this, { element, height, series });
    new ResizeObserver(() => requestAnimationFrame(() => this.#draw())).observe(element);
    for (const type of ["pointermove", "pointerdown", "pointerleave"]) {
      element.addEventListener(type, (event) => {
        this.#pointer = type === "pointerleave" ? null : event.clientX - element.getBoundingClientRect().left;
        this.#draw();
      });
    }
  }

  show(periods) {
    this.#periods = periods;
    this.#draw();
  }

  #draw() {
    const periods = this.#periods, { height } = this, width = this.element.clientWidth;
    const series = this.series.filter((line) => periods.some((period) => period[line.field] !== null));
    if (!series.length) return this.element.replaceChildren(empty("Nothing in this range."));
    if (width <= LEFT + RIGHT) return;
    const start = periods[0].start_time, end = periods.at(-1).start_time + periods[0].seconds;
    const step = roundStep(ceiling(periods, series) / (height > 150 ? 5 : 3));
    const lines = Math.ceil(ceiling(periods, series) / step);
    const x = (time) => LEFT + ((width - LEFT - RIGHT) * (time - start)) / (end - start);
    const y = (value) => TOP + (height - TOP - BOTTOM) * (1 - Math.min(value / (step * lines), 1));
    const middle = (period) => x(period.start_time + period.seconds / 2);

    const grid = Array.from({ length: lines + 1 }, (_, i) => [
      svg("line", { class: "grid", x1: LEFT, x2: width - RIGHT, y1: y(i * step), y2: y(i * step) }),
      svg("text", { x: LEFT - 8, y: y(i * step) + 4, "text-anchor": "end" }, format.tick(i * step)),
    ]);
    const dot = (period, line, r) => svg("circle", { class: line.kind, cx: middle(period), cy: y(period[line.field]), r });
    const paths = series.toReversed().map((line) =>
      runs(periods, line.field).map((run) => {
        if (run.length === 1) return dot(run[0], line, 3);
        const points = run.map((period) => `${middle(period)},${y(period[line.field])}`).join(" ");
        const base = `${middle(run.at(-1))},${y(0)} ${middle(run[0])},${y(0)}`;
        return [
          line === series[0] && svg("polygon", { class: line.kind, points: `${points} ${base}` }),
          svg("polyline", { class: line.kind, points }),
        ];
      }),
    );
    const distance = (period) => Math.abs(middle(period) - this.#pointer);
    const pointed = this.#pointer !== null && periods.reduce((a, b) => (distance(b) < distance(a) ? b : a));
    const cursor = pointed && [
      svg("line", { class: "cursor", x1: middle(pointed), x2: middle(pointed), y1: TOP, y2: y(0) }),
      series.filter((line) => pointed[line.field] !== null).map((line) => dot(pointed, line, 4)),
    ];
    const label = `${series.map((line) => line.label).join(", ")}, over time`;
    const times = this.#times(start, end, x, width);
    this.element.replaceChildren(
      svg("svg", { width, height, role: "img", "aria-label": label }, grid, times, paths, cursor),
      series.length > 1 ? html("div.legend", series.map((line) => html(`span.key.${line.kind}`, line.label))) : "",
      pointed ? this.#tooltip(pointed, series, middle(pointed), width) : "",
    );
  }

  #times(start, end, x, width) {
    const step = TIME_STEPS.find((step) => x(start + step) - LEFT >= 84) ?? end - start;
    const zone = 60 * new Date(1000 * end).getTimezoneOffset();
    const labels = [];
    for (let time = Math.ceil((start - zone) / step) * step + zone; time <= end; time += step) {
      const text = format.moment(time, (time - zone) % 86400 ? step : Math.max(step, 86400));
      const anchor = x(time) > width - 36 ? "end" : "middle";
      labels.push(svg("text", { x: x(time), y: this.height - 6, "text-anchor": anchor }, text));
    }
    return labels;
  }

  #tooltip(period, series, left, width) {
    const tooltip = html(
      "div.tooltip",
      html("strong", `${format.moment(period.start_time, period.seconds, true)}, for ${format.duration(period.seconds)}`),
      series.map((line) => html("div", html(`span.key.${line.kind}`, line.label), line.form(period[line.field]))),
      html("div.hint", `${format.counted(period.clicks, "click")} on ${format.counted(period.impressions, "impression")}`),
    );
    tooltip.style.left = `${Math.max(left < width / 2 ? Math.min(left + 12, width - 250) : left - 262, 0)}px`;
    return tooltip;
  }
}
