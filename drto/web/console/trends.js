// A unit's live trends, which join the past to the plan, and the reasons for its moves.
import { caseOf, get, unitPath } from "./api.js";
import { described, isBeyond, limitsOf, unwrapped } from "./case.js";
import { charts, legend, logged, PERIODS, trace } from "./charts.js";
import { downloadButton } from "./dialog.js";
import { facts, flag, h, labelled, note, panel, select, show, table, toolbar } from "./dom.js";
import { capital, clock, count, number, secondsIn, signed } from "./format.js";
import { proposal } from "./proposal.js";
import { linkTo, session } from "./session.js";
import { isLive } from "./unit.js";

const MOST_TRENDS = 18;
const POINTS = 400;

/** One scan's way from the plant and back, with each step's state. */
function chain(unit, run, write) {
  const readings = Object.values(unit.measurements);
  const bad = readings.filter((sample) => sample.quality !== "good").length;
  const estimate = unit.estimate?.predicted ? flag("warning", "Predicted only") : unit.estimate ? clock(unit.estimate.time) : "None yet";
  const failed = run && ["failed", "infeasible"].includes(run.status);
  const written = write && (["refused", "unknown"].includes(write.outcome) ? flag("warning", capital(write.outcome)) : clock(write.time));
  const steps = [
    ["Read", unit.connected ? clock(unit.time) : flag("alarm", "No link")],
    ["Screen", !unit.connected ? "–" : bad ? flag("warning", `${bad} of ${readings.length} unsound`) : `${readings.length} good`],
    ["Steady?", !unit.connected ? "–" : unit.steady ? "Steady" : "Moving"],
    ["Estimate", estimate, unit.estimating],
    ["Trigger", capital(run?.reason ?? "none yet")],
    ["Optimize", unit.optimizing ? "Solving…" : failed ? flag("warning", capital(run.status)) : capital(run?.status ?? "idle"), unit.optimizing],
    ["Review", capital(run?.verdict ?? "–")],
    ["Write", written ?? "None yet"],
  ];
  return steps.map(([name, state, busy]) => h("li", { "aria-current": busy && "step" }, h("span", {}, name), h("b", {}, state)));
}

function lastMove(unit, plan, run) {
  if (!plan) return note(unit.mode === "off" ? "The unit is off." : "No plan is in force, so the setpoints hold.");
  return facts([
    ["Plan", h("a", { href: linkTo(unit.name, "runs", plan.run) }, `Run ${plan.run}, from ${clock(plan.start)}`)],
    ["Why", capital(run.detail || plan.reason)],
    ["Review", capital(run.review)],
    plan.gain != null && ["Gain", `${signed(plan.gain)} over holding`],
    unit.conformity != null && ["Off plan", `${number(unit.conformity, 2)} sigma`],
  ]);
}

function costs(unit) {
  const limits = Object.entries(unit.constraints).filter(([, limit]) => limit.shadow_price > 0 || isBeyond(limit));
  // Prices are in each limit's own unit: what one percent of room would earn compares them.
  const worth = (limit) => (limit.shadow_price * Math.abs(limit.value ?? limit.upper ?? limit.lower)) / 100;
  limits.sort(([, a], [, b]) => worth(b) - worth(a));
  const rows = limits.map(([name, limit]) => [isBeyond(limit) ? flag("alarm", name) : name, number(limit.shadow_price, 3), signed(worth(limit))]);
  return table(["Limit", "#Shadow price", "#1 % of room"], rows, "No limit holds the plan back.");
}

/** What can be trended: the setpoints, the limited quantities, the other readings, and the estimated parameters. */
function subjects(unit, document, search) {
  const measured = Object.keys(unit.measurements).map((name) => [name, document.measurements?.[name]?.of ?? name]);
  const readingOf = (of) => measured.find(([, each]) => each === of)?.[0];
  const all = Object.entries(unit.setpoints).map(([name, state]) => ({ title: name, of: name, role: "setpoint", signal: `setpoint.${name}`, state }));
  for (const [name, state] of Object.entries(unit.constraints)) {
    const limit = limitsOf(document).find((each) => each.group === "constraints" && each.name === name);
    const of = unwrapped(limit?.of ?? name);
    const final = limit?.entry.at === "final";
    all.push({ title: of === name ? name : `${name}: ${of}`, of, role: final ? "limited at the end" : "limited", signal: `${final ? "estimate" : "limit"}.${final ? of : name}`, limit: name, final, state, reading: readingOf(of) });
  }
  const add = (title, of, role, group, reading) => {
    const value = unit.estimate?.values[of] ?? unit.measurements[reading]?.value;
    all.push({ title, of, role, reading, signal: `${group}.${of}`, state: { value } });
  };
  for (const [name, of] of measured) if (!all.some((each) => each.reading === name)) add(name, of, "measured", "estimate", name);
  for (const name of Object.keys(document.estimator?.parameters ?? {})) add(name, name, "estimated", "parameter");
  if (!search) return all;
  for (const name of Object.keys(unit.estimate?.values ?? {})) {
    if (!all.some((each) => each.of === name) && !name.includes("$") && !document.model.parameters?.[name]) add(name, name, "estimated", "estimate");
  }
  return all.filter((each) => `${each.title} ${described(document, each.of).description}`.toLowerCase().includes(search));
}

const signalsOf = ({ signal, reading, limit }) => [signal, reading ? `measurement.${reading}` : [], limit ? [`lower.${limit}`, `upper.${limit}`] : []].flat();

/** The part of a plan that lies ahead and may be applied, starting exactly at `now`. */
function ahead(plan, name, style, unit, of, [now, edge]) {
  const values = plan?.solution.trajectories[of];
  if (!values) return [];
  const end = new Date(Math.min(edge, Date.parse(plan.expires)));
  if (values.length === 1) return [trace(name, style, [now, end], [values[0], values[0]])];
  const times = plan.solution.time.map((time) => Date.parse(plan.start) + 1000 * secondsIn(unit.time_unit) * time);
  const first = times.findIndex((time) => time > now);
  if (first < 0) return [];
  const kept = (_, position) => position >= first && !(times[position - 1] >= end);
  const [x, y] = [times.filter(kept).map((time) => new Date(time)), values.filter(kept)];
  if (first > 0 && values[first - 1] != null) {
    x.unshift(now);
    y.unshift(values[first - 1] + ((values[first] - values[first - 1]) * (now - times[first - 1])) / (times[first] - times[first - 1]));
  }
  return [trace(name, style, x, y)];
}

function trend(subject, unit, document, history, plans, range, now) {
  const { title, of, role, signal, reading, limit, final, state } = subject;
  const past = (name, label, style) => logged(history, name, label, style, unit.scan_seconds);
  const traces = [
    ...(reading ? past(`measurement.${reading}`, "reading", "points") : []),
    ...past(signal, role === "setpoint" ? role : "estimate", role === "setpoint" ? "steps" : "line"),
    ...ahead(plans.in_force, "plan", "plan", unit, of, [now, range[1]]),
    ...ahead(plans.proposed, "proposed", "other", unit, of, [now, range[1]]),
  ];
  const values = traces.flatMap((each) => each.y).filter((value) => value != null);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const bounds = [];
  for (const side of ["lower", "upper"].filter((each) => state[each] != null)) {
    bounds.push(`${side === "lower" ? "≥" : "≤"} ${number(state[side])}`);
    // A setpoint's far bound would flatten its trend; the caption names it.
    if (!limit && Math.max(low - state[side], state[side] - high) > high - low) continue;
    if (limit && !final) traces.push(...past(`${side}.${limit}`, side, "limit"));
    traces.push(trace(side, "limit", [limit ? now : range[0], range[1]], [state[side], state[side]]));
  }
  const { description, unit: measure } = described(document, of);
  let value = `${number(state.value)} ${measure}`;
  if (reading && unit.measurements[reading].quality === "bad") value = flag("warning", state.value == null || !unit.estimate ? "Bad reading" : `Bad reading · estimate ${value}`);
  if (state.in_service === false) value = flag("warning", `Out of service · ${value}`);
  if (limit && isBeyond(state)) value = flag("alarm", `Beyond limit · ${number(state.value)} ${measure}`);
  if (!isLive(unit)) value = flag("warning", "Not live");
  return { key: `${role} ${title}`, title, detail: [bounds.join(", "), role, description].filter(Boolean).join(" · "), value, traces, range, now };
}

export function trends(first) {
  const path = unitPath(first.name);
  const usual = PERIODS.find(([seconds]) => seconds >= 100 * first.scan_seconds) ?? PERIODS.at(-1);
  const period = select(PERIODS, usual[0], { onchange: session.refresh });
  const search = h("input", { type: "search", placeholder: "Any variable", oninput: session.refresh });
  const [steps, side, more, grid] = [h("ol", { class: "chain" }), h("aside", { class: "stack" }), h("div"), charts()];
  const keys = legend(["line", "estimate, setpoint"], ["points", "reading"], ["plan", "plan"], ["other", "proposed"], ["limit", "limit"]);
  const csv = downloadButton("CSV", `${path}/history`, () => ({ last: period.value, points: 5000, format: "csv" }));
  const tools = toolbar(labelled("Past", period), labelled("Find", search), keys, csv);
  const root = h("div", { class: "stack" }, steps, h("div", { class: "with-side" }, h("div", { class: "stack" }, tools, grid.root, more), side));
  let past = {};
  let inForce = null;

  async function refresh(unit) {
    const newest = async (list, query) => (await get(`${path}/${list}`, { limit: 1, ...query })).items[0];
    const [document, plans, write, ...solves] = await Promise.all([
      caseOf(unit), get(`${path}/plan`), newest("writes"), newest("runs", { kind: "optimization" }), newest("runs", { kind: "update" }),
    ]);
    if (plans.in_force && inForce?.id !== plans.in_force.run) inForce = await get(`runs/${plans.in_force.run}`);
    show(steps, chain(unit, solves.filter(Boolean).sort((a, b) => b.id - a.id)[0], write));
    show(
      side,
      plans.proposed && panel("Proposed plan", proposal(unit, plans.proposed)),
      panel("Why it moves", lastMove(unit, plans.in_force, inForce)),
      panel("Limits that cost the most", costs(unit)),
    );
    const found = subjects(unit, document, search.value.trim().toLowerCase());
    const shown = found.slice(0, MOST_TRENDS);
    const seconds = Number(period.value);
    const query = { signal: shown.flatMap(signalsOf), last: seconds, points: POINTS };
    // A long trend gains nothing from being fetched at every scan.
    const key = JSON.stringify([query, Math.floor(Date.parse(unit.time) / 1000 / (seconds / POINTS / 2))]);
    if (shown.length && past.key !== key) past = { key, history: await get(`${path}/history`, query) };
    const now = new Date(unit.time ?? Date.now());
    const plan = plans.proposed ?? plans.in_force;
    const horizon = plan ? (Date.parse(plan.expires) - Date.parse(plan.start)) / 1000 : 0;
    const range = [-seconds, Math.max(seconds / 12, Math.min(horizon, seconds / 2))].map((offset) => new Date(+now + 1000 * offset));
    grid.draw(shown.map((each) => ({ ...trend(each, unit, document, past.history, plans, range, now), view: period.value })));
    show(more, !found.length && note("Nothing of that name."), found.length > shown.length && note(`${count(found.length - shown.length, "more trend")}: use Find.`));
  }

  return { root, refresh, close: () => grid.draw([]) };
}
