// The operator's commands.
import { caseOf, command, get, unitPath } from "./api.js";
import { action } from "./dialog.js";
import { h, note, panel, show, toolbar } from "./dom.js";
import { capital, MODES } from "./format.js";
import { limitTable } from "./limits.js";
import { batches, orders } from "./production.js";
import { proposal } from "./proposal.js";
import { isAtLeast } from "./session.js";

const MEANINGS = {
  off: "DRTO reads the plant, and neither optimizes nor writes. The setpoints stay where they are.",
  advisory: "DRTO proposes plans. The setpoints follow only a plan that you accept.",
  closed: "DRTO writes its plans to the plant's setpoints without asking, while the DCS permits it.",
};

function modes(unit) {
  const choice = ([mode, name]) => {
    const requested = mode === unit.requested_mode;
    const label = requested && unit.shed ? `Re-arm ${name.toLowerCase()}` : name;
    const describe = () => ({
      title: `Put ${unit.name} in mode ${name.toLowerCase()}?`,
      body: h("p", {}, MEANINGS[mode]),
      verb: "Change mode",
      send: () => command("PUT", `${unitPath(unit.name)}/mode`, { mode }),
      done: `${name} requested.`,
    });
    return action(label, describe, { "aria-pressed": String(requested && !unit.shed) });
  };
  return [h("div", { class: "choices" }, Object.entries(MODES).map(choice)), note(MEANINGS[unit.mode])];
}

function plans(unit, proposed) {
  const describe = () => ({
    title: `Optimize ${unit.name} now?`,
    body: h("p", {}, unit.mode === "closed" ? "If the new plan is better, it will be applied." : "The new plan will be proposed."),
    verb: "Optimize",
    send: () => command("POST", `${unitPath(unit.name)}/optimize`),
    done: "A run has been requested.",
  });
  const latest = unit.optimizing ? "A run is under way." : [unit.trigger, unit.review].filter(Boolean).map(capital).join(". ");
  return [
    proposed && proposal(unit, proposed),
    toolbar(action("Optimize now", describe, { barred: unit.mode === "off" ? "The unit is off" : "" })),
    latest && note(latest),
  ];
}

export function operate(first) {
  const root = h("div", { class: "with-side" });
  const path = unitPath(first.name);

  async function refresh(unit) {
    const [document, { proposed }, queue, reports] = await Promise.all([
      caseOf(unit), get(`${path}/plan`), get(`${path}/orders`, { limit: 1000 }), get(`${path}/batches`, { limit: 10 }),
    ]);
    const listed = queue.items.filter((order, position) => order.state === "queued" || position < 10);
    show(
      root,
      h(
        "div",
        { class: "stack" },
        !isAtLeast("operator") && note("You are signed in as a viewer, and can change nothing."),
        unit.strategy === "batch" && panel("Batches", batches(unit, reports.items)),
        panel("Limits", limitTable(unit, document, "constraints")),
        panel("Setpoints", limitTable(unit, document, "controls")),
        panel("Production orders", orders(unit, document, listed)),
      ),
      h("aside", { class: "stack" }, panel("Mode", modes(unit)), panel(proposed ? "Proposed plan" : "Plan", plans(unit, proposed))),
    );
  }

  return { root, refresh };
}
