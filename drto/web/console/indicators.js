// How well the unit has served over a period.
import { get, unitPath } from "./api.js";
import { charts, logged, PERIODS } from "./charts.js";
import { downloadButton } from "./dialog.js";
import { facts, h, labelled, note, panel, quiet, select, show, table, toolbar } from "./dom.js";
import { capital, duration, number, percent, signed, stamp } from "./format.js";
import { session } from "./session.js";

const EVERY = 20000; // milliseconds

function tally(heading, counts) {
  const most = Math.max(...Object.values(counts));
  const rows = Object.entries(counts).sort(([, a], [, b]) => b - a);
  return table([heading, "#Count", ""], rows.map(([name, value]) => [capital(name), value, h("meter", { value, max: most })]));
}

function tables(found) {
  const rows = (entries, cells) => Object.entries(entries).map(([name, each]) => [name, ...cells(each)]);
  const runs = rows(found.runs, (each) => [each.count, percent(each.succeeded), ...[each.mean_seconds, each.p95_seconds, each.max_seconds].map(duration)]);
  const limits = rows(found.limits, (each) => [percent(each.active), duration(each.violated_seconds), number(each.shadow_price, 3)]);
  const drift = (each) => [number(each.mean), number(each.minimum), number(each.maximum), signed(each.slope_per_day)];
  const drifts = [...rows(found.parameters, drift), ...rows(found.biases, drift).map(([name, ...rest]) => [`Bias of ${name}`, ...rest])];
  const bad = rows(found.bad_data, (share) => [share]).filter(([, share]) => share > 0);
  return [
    panel("Runs", table(["Kind", "#Count", "#Succeeded", "#Mean", "#95 %", "#Longest"], runs.map(([kind, ...rest]) => [capital(kind), ...rest]))),
    panel("Limits", table(["Limit", "#On it", "#Beyond it", "#Mean shadow price"], limits)),
    panel("Parameters and biases", table(["Name", "#Mean", "#Least", "#Most", "#A day"], drifts)),
    panel("Why it optimized", tally("Reason", found.triggers)),
    panel("Plans and writes", tally("Plans", found.plans), tally("Writes", found.writes)),
    panel("Bad data", table(["Measurement", "#Readings"], bad.map(([name, share]) => [name, percent(share)]), "No reading was bad.")),
  ];
}

export function indicators(first) {
  const path = unitPath(first.name);
  const period = select([...PERIODS.slice(2), ["", "From and to…"]], 86400, { onchange: session.refresh });
  const [from, to] = [0, 1].map(() => h("input", { type: "datetime-local", onchange: session.refresh }));
  const dates = toolbar(labelled("From", from), labelled("To", to));
  const moment = (field) => (field.value ? new Date(field.value).toISOString() : null);
  const query = () => (period.value ? { last: period.value } : { start: moment(from), end: moment(to) });
  const [covered, headline, details, grid] = [quiet(), h("div", { class: "panel" }), h("div", { class: "columns" }), charts()];
  const csv = downloadButton("CSV", `${path}/kpis`, () => ({ ...query(), format: "csv" }));
  const root = h("div", { class: "stack" }, toolbar(labelled("Period", period), dates, csv, covered), headline, grid.root, details);
  let shown = "";

  async function refresh(unit) {
    dates.hidden = Boolean(period.value);
    const key = JSON.stringify([query(), Math.floor(performance.now() / EVERY)]);
    if (key === shown) return;
    const found = await get(`${path}/kpis`, query());
    const trends = [
      ["unit.benefit", "Benefit"],
      ...Object.keys(found.parameters).map((name) => [`parameter.${name}`, name]),
      ...Object.keys(found.biases).map((name) => [`bias.${name}`, `Bias of ${name}`]),
    ].slice(0, 12);
    const history = await get(`${path}/history`, { ...query(), signal: trends.map(([signal]) => signal), points: 300 });
    show(covered, found.start ? `The log covers ${stamp(found.start)} to ${stamp(found.end)}.` : "The log holds nothing of this period.");
    const figures = [
      ["Benefit", signed(found.benefit)],
      ["Service factor", percent(found.service_factor)],
      ["Closed loop", percent(found.closed_loop)],
      ["Solves that succeeded", percent(found.runs.optimization?.succeeded)],
      ["On plan", percent(found.conformity)],
      ["Steady", percent(found.steady)],
      ["Alarms", found.alarms],
    ];
    show(headline, facts(figures, "state figures"), note(found.benefit_method));
    show(details, tables(found));
    const panels = trends.map(([key, title]) => ({ key, title, traces: logged(history, key, title, "line", unit.scan_seconds), view: period.value }));
    grid.draw(panels.filter((each) => each.traces.length));
    shown = key;
  }

  return { root, refresh, close: () => grid.draw([]) };
}
