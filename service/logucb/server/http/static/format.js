// Numbers and times as the page writes them. null is what the API sends for "unknown" and for infinity.

const NONE = "–";
const formatter = (options) => new Intl.NumberFormat("en", options).format;
const whole = formatter({ maximumFractionDigits: 0 });
const threeFigures = formatter({ maximumSignificantDigits: 3 });
const compact = formatter({ notation: "compact", maximumSignificantDigits: 3 });
const twoFigures = formatter({ style: "percent", minimumSignificantDigits: 2, maximumSignificantDigits: 2 });
const twoDecimals = formatter({ style: "percent", minimumFractionDigits: 2, maximumFractionDigits: 2 });

export const count = (number) => whole(number);
export const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
export const brief = (number) => (number < 1e6 ? whole(number) : compact(number));
export const amount = (number) => (number === null ? NONE : Math.abs(number) < 100 ? threeFigures(number) : whole(number));
export const signed = (number, form = count) => (number < 0 ? "−" : "+") + form(Math.abs(number));
const SUFFIXES = { one: "st", two: "nd", few: "rd", other: "th" };
export const ordinal = (number) => number + SUFFIXES[new Intl.PluralRules("en", { type: "ordinal" }).select(number)];
export const tick = (fraction) => `${threeFigures(100 * fraction)}%`;

/** A click rate: 1.25%, 0.46% or 0.031%. */
export function rate(fraction) {
  if (fraction === null) return NONE;
  if (fraction < 1e-6) return "0%";
  return fraction < 0.001 ? twoFigures(fraction) : fraction < 0.1 ? twoDecimals(fraction) : tick(fraction);
}

/** A share of traffic: 42%, 3.1% or <0.1%. */
export function share(fraction) {
  if (fraction === null) return NONE;
  if (fraction < 0.001) return fraction ? "<0.1%" : "0%";
  return `${fraction < 0.0995 ? (100 * fraction).toFixed(1) : whole(100 * fraction)}%`;
}

/** A relative change: 0.05 is +5.0%. */
export const change = (lift) => signed(lift, (size) => `${size < 0.0995 ? (100 * size).toFixed(1) : whole(100 * size)}%`);

/** A lift's interval, without an end that says nothing. */
export function liftSpan({ low, high }) {
  if (low <= -0.99) return high === null ? "anything" : `at most ${change(high)}`;
  return high === null ? `at least ${change(low)}` : `${change(low)} to ${change(high)}`;
}

export function duration(seconds) {
  const units = [["day", 86400], ["hour", 3600], ["minute", 60]];
  const [unit, size] = units.find(([, size]) => seconds >= 2 * size) ?? ["second", 1];
  return counted(Math.round(seconds / size), unit);
}

/** A time on the reader's clock, as exactly as steps of so many seconds need. */
export function moment(time, step, withDate = false) {
  const date = withDate || step >= 86400 ? { month: "short", day: "numeric" } : {};
  const clock = step < 86400 ? { hour: "2-digit", minute: "2-digit", hourCycle: "h23" } : {};
  const rest = { second: step < 60 ? "2-digit" : undefined, year: step >= 30 * 86400 ? "numeric" : undefined };
  return new Date(1000 * time).toLocaleString("en", { ...date, ...clock, ...rest });
}
