// Numbers and times as the operator reads them. Times are in the browser's zone.

const NOTHING = "–";
const two = (count) => String(count).padStart(2, "0");

export function number(value, digits = 5) {
  if (value == null) return NOTHING;
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e9)) return value.toExponential(2);
  return String(size >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits)));
}

export const signed = (value) => (value > 0 ? "+" : "") + number(value, 3);
export const percent = (share) => (share == null ? NOTHING : `${(100 * share).toFixed(1)} %`);
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const count = (many, noun) => `${many} ${noun}${many === 1 ? "" : "s"}`;

export function clock(time) {
  if (time == null) return NOTHING;
  const date = new Date(time);
  return [date.getHours(), date.getMinutes(), date.getSeconds()].map(two).join(":");
}

/** The spaces do not break, so a time stays on one line. */
export function stamp(time) {
  if (time == null) return NOTHING;
  const date = new Date(time);
  return `${date.getDate()}\u00a0${date.toLocaleString("en", { month: "short" })}\u00a0${clock(time)}`;
}

export function duration(seconds) {
  if (seconds == null) return NOTHING;
  const units = [[172800, 86400, "days"], [5400, 3600, "h"], [90, 60, "min"], [0, 1, "s"]];
  const [, size, name] = units.find(([from]) => Math.abs(seconds) >= from);
  return `${number(seconds / size, 3)}\u00a0${name}`;
}

export function secondsIn(timeUnit) {
  if (/^(ms|milli)/.test(timeUnit)) return 1e-3;
  return { s: 1, m: 60, h: 3600, d: 86400 }[timeUnit[0]];
}

export const MODES = { off: "Off", advisory: "Advisory", closed: "Closed loop" };

/** Nested data as "a.b = value" lines. */
export function assignments(data, prefix = "") {
  return Object.entries(data ?? {}).flatMap(([name, value]) =>
    value && typeof value === "object" && !Array.isArray(value)
      ? assignments(value, `${prefix}${name}.`)
      : [`${prefix}${name} = ${JSON.stringify(value)}`],
  );
}

/** What an operator typed, with a decimal point or comma. "1,000" could mean either, so it is refused. */
export function parseNumber(text) {
  const typed = text.trim();
  if (/^[-+]?[1-9]\d{0,2},\d{3}$/.test(typed)) throw new Error(`"${typed}" is ambiguous: use a decimal point, and no separator of thousands.`);
  if (!/^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d{1,2})?$/i.test(typed)) throw new Error(`"${typed}" is not a number.`);
  return Number(typed.replace(",", "."));
}
