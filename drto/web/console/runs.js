// The list of a unit's runs.
import { unitPath } from "./api.js";
import { button, h, labelled, panel, select, show, table, toolbar } from "./dom.js";
import { capital, duration, number, stamp } from "./format.js";
import { pager } from "./pager.js";
import { runScreen, statusOf } from "./run.js";
import { linkTo, session } from "./session.js";

const FILTERS = {
  kind: ["optimization", "update", "estimation", "reconciliation"],
  status: ["optimal", "relaxed", "infeasible", "failed", "stopped", "running"],
  verdict: ["applied", "proposed", "held", "rejected"],
};

export function runs(first, ids) {
  if (ids[0]) return runScreen(first, ids.slice(0, 2));
  const pages = pager(`${unitPath(first.name)}/runs`, 25);
  const filters = Object.entries(FILTERS).map(([name, values]) => {
    const options = [["", "Any"], ...values.map((value) => [value, capital(value)])];
    return select(options, name === "kind" ? "optimization" : "", { name, onchange: pages.rewind });
  });
  const [list, comparing] = [h("div", { class: "stack" }), h("span")];
  const root = panel("Runs", toolbar(filters.map((filter) => labelled(capital(filter.name), filter)), comparing), list);
  let picked = [];

  function pick(id) {
    picked = picked.includes(id) ? picked.filter((each) => each !== id) : [...picked, id].slice(-2);
    session.refresh();
  }

  async function refresh(unit) {
    const { items, buttons } = await pages.fetch(Object.fromEntries(filters.map((filter) => [filter.name, filter.value])));
    const compare = () => (location.hash = linkTo(unit.name, "runs", ...picked));
    show(comparing, button(picked.length === 2 ? `Compare ${picked.join(" and ")}` : "Pick two to compare", compare, { disabled: picked.length < 2 }));
    const rows = items.map((run) => [
      h("a", { href: linkTo(unit.name, "runs", run.id) }, `Run\u00a0${run.id}`),
      stamp(run.time),
      capital(run.kind),
      statusOf(run),
      capital(run.detail || run.reason),
      capital(run.verdict ?? "–"),
      number(run.objective, 6),
      duration(run.seconds),
      button("Pick", () => pick(run.id), { "aria-pressed": String(picked.includes(run.id)), "aria-label": `Pick run ${run.id}` }),
    ]);
    show(list, table(["Run", "Time", "Kind", "Status", "Why", "Plan", "#Objective", "#Took", "#"], rows, "No run matches."), buttons);
  }

  return { root, refresh };
}
