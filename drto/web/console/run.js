// One run, or two side by side.
import { get, unitPath } from "./api.js";
import { described, limitsOf, unwrapped } from "./case.js";
import { charts, legend, trace } from "./charts.js";
import { diagnosis } from "./diagnosis.js";
import { downloadButton } from "./dialog.js";
import { flag, h, note, panel, show, table, toolbar } from "./dom.js";
import { capital, count, duration, number, secondsIn, stamp } from "./format.js";

const MOST_PLOTS = 18;
const MOST_VALUES = 200;
const ARCS = { upper: "at upper bound", lower: "at lower bound", rate: "at rate limit", constraint: "holds a limit", free: "free" };

export function statusOf({ status }) {
  return ["failed", "infeasible", "relaxed"].includes(status) ? flag("warning", capital(status)) : capital(status);
}

function summary(runs) {
  const lines = [
    ["Time", (run) => stamp(run.time)],
    ["Kind", (run) => capital(run.kind)],
    ["Status", (run) => [statusOf(run), " ", run.message]],
    ["Why", (run) => capital(run.detail || run.reason)],
    ["Plan", (run) => [run.verdict, run.review].filter(Boolean).join(": ")],
    ["Objective", (run) => run.objective != null && number(run.objective, 8)],
    ["Verified", ({ result }) => result?.verification && (result.verification.passed ? `Yes, at ${number(result.verification.objective, 8)}` : `No. ${result.verification.reason}`)],
    ["Solver", ({ result }) => result?.backend && `${result.backend}, ${count(result.iterations, "iteration")}, ${count(Math.max(result.mesh.length - 1, 0), "element")}`],
    ["Estimated error", ({ result }) => result?.accuracy?.estimated_error != null && number(result.accuracy.estimated_error, 2)],
    ["Relaxation's cost", ({ result }) => result?.relaxation_cost != null && number(result.relaxation_cost)],
    ["Gross errors", ({ result }) => result?.suspects?.map((names) => names.join(" or ")).join("; ")],
    ["Took", (run) => duration(run.seconds)],
    ["Case version", (run) => run.case_version],
  ];
  const rows = lines.map(([name, cell]) => [name.replaceAll(" ", "\u00a0"), ...runs.map(cell)]).filter((row) => row.slice(1).some(Boolean));
  return table(["", ...runs.map((run) => `Run ${run.id}`)], rows);
}

function arcs({ result }, timeUnit) {
  const rows = result.arcs.map((arc) => [
    number(arc.start, 4),
    number(arc.end, 4),
    Object.entries(arc.controls).map(([name, kind]) => `${name} ${ARCS[kind]}`).join(", "),
    arc.active.join(", "),
  ]);
  return table([`#From (${timeUnit})`, "#To", "Controls", "Active limits"], rows);
}

function limits({ result }, timeUnit) {
  const passage = (each) => h("div", {}, `${each.side} by ${number(each.peak, 3)}, from ${number(each.start, 3)} to ${number(each.end, 3)} ${timeUnit}`);
  const rows = Object.entries(result.constraints).map(([name, limit]) => [
    name,
    number(limit.shadow_price, 4),
    limit.relaxation > 0 ? flag("warning", number(limit.relaxation, 3)) : "None",
    limit.passages.map(passage),
  ]);
  return table(["Limit", "#Shadow price", "#Relaxation", "Passed"], rows);
}

/** Of an estimation, a reconciliation or a steady optimum: one number for each name. */
function values(runs) {
  const found = runs.map(({ result }) => {
    const steady = result?.time?.length === 1 && Object.entries(result.trajectories).map(([name, [value]]) => [name, value]);
    return steady ? { values: Object.fromEntries(steady) } : (result?.estimate ?? result ?? {});
  });
  const names = [...new Set(found.flatMap((each) => Object.keys(each.values ?? {})))].filter((name) => !name.includes("$"));
  const rows = names.slice(0, MOST_VALUES).map((name) => [name, ...found.flatMap((each) => [number(each.values?.[name], 6), number(each.sigmas?.[name], 2)])]);
  return rows.length > 0 && panel("Values", table(["Name", ...runs.flatMap((run) => [`#Run ${run.id}`, "#± sigma"])], rows));
}

/** The controls first, then the limited quantities. Runs that overlap share a clock; others share a start. */
function plots(runs, document, timeUnit) {
  const [first] = runs;
  if (!first) return [];
  const shift = (run) => (Date.parse(run.time) - Date.parse(first.time)) / 1000 / secondsIn(timeUnit);
  const overlap = runs.every((run) => Math.abs(shift(run)) < first.result.time.at(-1) / 2);
  const along = (run, times) => times.map((time) => time + (overlap ? shift(run) : 0));
  const bounded = limitsOf(document).filter(({ entry }) => entry.enabled !== false).sort((a, b) => b.group.localeCompare(a.group));
  const names = new Set([...bounded.map((limit) => unwrapped(limit.of)), ...Object.keys(first.result.trajectories)]);
  const common = { xTitle: `${timeUnit} into ${overlap ? `run ${first.id}` : "each run"}`, marks: first.result.arcs.slice(1).map((arc) => arc.start) };
  const lines = (draw) => runs.map((run, position) => trace(`run ${run.id}`, position ? "other" : "line", ...draw(run)));
  const panels = [...names].filter((name) => first.result.trajectories[name]).slice(0, MOST_PLOTS - 1).map((name) => {
    const traces = lines((run) => [along(run, run.result.time), run.result.trajectories[name] ?? []]);
    for (const { entry } of bounded.filter((limit) => limit.group === "constraints" && limit.of === name && limit.entry.at !== "final")) {
      for (const side of ["lower", "upper"].filter((each) => Number.isFinite(entry[each]))) {
        traces.push(trace(side, "limit", [0, first.result.time.at(-1)], [entry[side], entry[side]]));
      }
    }
    return { key: name, title: name, detail: Object.values(described(document, name)).filter(Boolean).join(", "), traces, ...common };
  });
  const edges = first.result.mesh;
  const width = edges.slice(1).map((edge, position) => edge - edges[position]);
  const bars = trace("length", "bars", width.map((length, position) => edges[position] + length / 2), width, { width });
  return [...panels, { key: " mesh", title: "Mesh", detail: `each element's length in run ${first.id}`, traces: [bars], ...common }];
}

export function runScreen(unit, ids) {
  const [tools, top, grid, diagnosed] = [toolbar(), h("div", { class: "columns" }), charts(), diagnosis(ids[0])];
  const root = h("div", { class: "stack" }, tools, top, diagnosed.root, grid.root);
  let finished = false;

  async function refresh() {
    if (finished) return;
    const runs = await Promise.all(ids.map((id) => get(`runs/${encodeURIComponent(id)}`)));
    const foreign = runs.find((run) => run.unit !== unit.name);
    if (foreign) return show(top, note(`Run ${foreign.id} belongs to ${foreign.unit}.`));
    const { document } = await get(`${unitPath(unit.name)}/case/versions/${runs[0].case_version}`);
    const timeUnit = document.model?.time_unit ?? "s";
    const solved = runs.filter((run) => run.result?.arcs);
    const dynamic = solved.filter((run) => run.result.time.length > 1);
    const bundles = runs.map((run) => downloadButton(`Download bundle ${run.id}`, `runs/${run.id}/bundle`));
    const keys = dynamic.length > 0 && legend(...dynamic.map((run, position) => [position ? "other" : "line", `run ${run.id}`]), ["limit", "limit"]);
    const diagnosable = runs.length === 1 && ["optimization", "update"].includes(runs[0].kind);
    show(tools, h("h1", {}, `Run ${ids.join(" and ")}`), bundles, diagnosable && diagnosed.button(), keys);
    const structure = solved.map((run) => panel(`Limits and arcs of run ${run.id}`, limits(run, timeUnit), dynamic.includes(run) ? arcs(run, timeUnit) : note("It has no arcs.")));
    show(top, panel("Summary", summary(runs)), structure, values(runs));
    grid.draw(plots(dynamic, document, timeUnit));
    finished = runs.every((run) => run.status !== "running");
  }

  function close() {
    grid.draw([]);
    diagnosed.close();
  }

  return { root, refresh, close };
}
