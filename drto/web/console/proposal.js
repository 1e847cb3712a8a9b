// The plan that waits for the operator in advisory mode.
import { command, unitPath } from "./api.js";
import { action } from "./dialog.js";
import { facts, h, note, table } from "./dom.js";
import { capital, clock, number, secondsIn, signed } from "./format.js";
import { linkTo } from "./session.js";
import { isLive } from "./unit.js";

function moves(unit, plan, label) {
  const life = (Date.parse(plan.expires) - Date.parse(plan.start)) / 1000 / secondsIn(unit.time_unit);
  const applied = (_, position) => position === 0 || plan.solution.time[position] < life;
  const rows = plan.controls.map((name) => {
    const values = plan.solution.trajectories[name]?.filter(applied) ?? [plan.solution.parameters[name]];
    const range = [Math.min(...values), Math.max(...values)].map((value) => number(value, 4));
    return [label(name), number(unit.setpoints[name]?.value, 4), number(values[0], 4), [...new Set(range)].join(" to ")];
  });
  return table(["Control", "#Now", "#First move", "#Whole plan"], rows);
}

function acceptance(unit, plan) {
  const choice = (name) => h("label", {}, h("input", { type: "checkbox", name: "control", value: name, checked: true }), name);
  return {
    title: `Accept run ${plan.run} for ${unit.name}?`,
    body: [moves(unit, plan, choice), note("The ticked setpoints will follow this plan in the plant.")],
    verb: "Accept",
    send(form) {
      const controls = form.getAll("control");
      if (!controls.length) throw new Error("Tick at least one control.");
      const body = { run: plan.run, controls: controls.length === plan.controls.length ? null : controls };
      return command("POST", `${unitPath(unit.name)}/plan/accept`, body);
    },
    done: `Run ${plan.run} accepted.`,
  };
}

export function proposal(unit, plan) {
  return [
    facts([
      ["Plan", h("a", { href: linkTo(unit.name, "runs", plan.run) }, `Run ${plan.run}, good until ${clock(plan.expires)}`)],
      ["Why", capital(plan.reason)],
      plan.gain != null && ["Gain", `${signed(plan.gain)} over holding`],
    ]),
    moves(unit, plan, (name) => name),
    action("Accept plan", () => acceptance(unit, plan), { class: "primary", barred: isLive(unit) ? "" : "The data is stale" }),
  ];
}
