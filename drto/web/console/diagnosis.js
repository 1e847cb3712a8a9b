// A run's diagnosis, with the solver's iterations. It solves the problem anew, so it is made on request.
import { get } from "./api.js";
import { charts, trace } from "./charts.js";
import { button, flag, h, note, panel, show, table } from "./dom.js";
import { assignments, capital, number } from "./format.js";

const PATIENCE = 320; // seconds
const COURSES = { infeasibility: "Infeasibility", optimality: "Optimality error", step: "Step", barrier: "Barrier" };

function report({ verdict, findings, tests, course }) {
  const advice = findings.map((each) => [each.message, [each.advice, assignments(each.changes).map((line) => h("div", {}, h("code", {}, line)))]]);
  const trials = Object.entries(tests).map(([name, trial]) => [capital(name), capital(trial.status), number(trial.objective, 6), trial.message]);
  const worst = (course?.worst_rows ?? []).map((row) => [row.name, row.kind, number(row.time, 4), number(row.miss, 3)]);
  return [
    h("p", {}, h("b", {}, verdict)),
    advice.length > 0 && table(["Finding", "Advice"], advice),
    trials.length > 0 && table(["Test", "Status", "#Objective", ""], trials),
    findings.length > 0 && worst.length > 0 && table(["Worst rows", "Kind", "#Time", "#Missed by"], worst),
  ];
}

function iterations(steps = []) {
  const marks = steps.filter((step) => step.restoration).map((step) => step.number);
  return Object.entries(steps.length ? COURSES : {}).map(([key, title]) => {
    const traces = [trace(title, "line", steps.map((step) => step.number), steps.map((step) => step[key] || null), { mode: "lines+markers" })];
    return { key, title, detail: marks.length ? "upright lines: restoration" : "", traces, marks, logarithmic: true, xTitle: "iteration" };
  });
}

export function diagnosis(id) {
  const [text, grid] = [h("div"), charts()];
  const root = h("div", { class: "stack", hidden: true }, text, grid.root);
  let asked = false;

  async function ask() {
    if (asked) return;
    asked = true;
    root.hidden = false;
    show(text, panel("Diagnosis", note("Solving the problem anew…")));
    try {
      const found = await get(`runs/${encodeURIComponent(id)}/diagnosis`, {}, PATIENCE);
      show(text, panel("Diagnosis", report(found)));
      grid.draw(iterations(found.course?.iterations));
    } catch (error) {
      show(text, panel("Diagnosis", flag("warning", error.message)));
      asked = false;
    }
  }

  return { root, button: () => button("Diagnose", ask), close: () => grid.draw([]) };
}
