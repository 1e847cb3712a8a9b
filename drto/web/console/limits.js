// Moving and switching a unit's limits.
import { command, unitPath } from "./api.js";
import { described, isBeyond, limitsOf, unwrapped } from "./case.js";
import { action } from "./dialog.js";
import { flag, h, labelled, note, quiet, table } from "./dom.js";
import { number, parseNumber } from "./format.js";
import { isAtLeast } from "./session.js";

export const sidesOf = ({ entry }) => ["lower", "upper", "equals"].filter((side) => entry[side] != null);
export const mayMove = ({ entry }) => isAtLeast("engineer") || Boolean(entry.operator_range);

const level = (value) => (Array.isArray(value) ? "scheduled" : number(value, 8));
const rangeOf = ({ entry }) => entry.operator_range?.map((value) => number(value, 8)).join(" to ");

function move(unit, limit, side, measure) {
  const now = limit.entry[side];
  return {
    title: `Move the ${side === "equals" ? "target" : `${side} limit`} of ${limit.label} in ${unit.name}?`,
    body: [
      h("p", {}, Array.isArray(now) ? "It follows a schedule now, which the new value replaces." : `It is ${level(now)} ${measure} now.`),
      labelled(`New value ${measure && `(${measure})`}`, h("input", { name: "value", required: true, inputmode: "decimal", autocomplete: "off" })),
      rangeOf(limit) && note(`Operators may set it from ${rangeOf(limit)}.`),
    ],
    verb: "Move limit",
    send: (form) => command("PATCH", `${unitPath(unit.name)}/case`, limit.change({ [side]: parseNumber(form.get("value")) })),
    done: "Limit moved.",
  };
}

function toggle(unit, limit, enabled) {
  const verb = enabled ? "Switch on" : "Switch off";
  const off = limit.group === "controls" ? "The setpoint will hold its present value." : "Plans will no longer keep to this limit.";
  const barred = isAtLeast("engineer") || limit.entry.operator_switch ? "" : "Only an engineer may switch this";
  const describe = () => ({
    title: `${verb} ${limit.label} in ${unit.name}?`,
    body: h("p", {}, enabled ? "The next plan will take it into account." : off),
    verb,
    send: () => command("PATCH", `${unitPath(unit.name)}/case`, limit.change({ enabled })),
    done: `${limit.label} is switched ${enabled ? "on" : "off"}.`,
  });
  return action(verb, describe, { barred, "aria-label": `${verb} ${limit.label}` });
}

export function limitTable(unit, document, group) {
  const rows = limitsOf(document).filter((limit) => limit.group === group).map((limit) => {
    const state = (group === "controls" ? unit.setpoints : unit.constraints)[limit.name] ?? {};
    const { description, unit: measure } = described(document, unwrapped(limit.of));
    const enabled = limit.entry.enabled !== false;
    const barred = mayMove(limit) ? "" : "The engineer has set no range for operators";
    const side = (name) => {
      const key = sidesOf(limit).includes("equals") ? "equals" : name;
      if (limit.entry[key] == null) return "–";
      return action(level(limit.entry[key]), () => move(unit, limit, key, measure), { barred, class: "value", "aria-label": `Move ${name} limit of ${limit.label}` });
    };
    const value = number(state.value);
    return [
      [h("b", {}, limit.label), " ", quiet([limit.of === limit.name ? "" : limit.of, description, measure].filter(Boolean).join(", "))],
      side("lower"),
      group === "constraints" && isBeyond(state) ? flag("alarm", value) : value,
      side("upper"),
      rangeOf(limit) ?? "–",
      !enabled ? flag("warning", "Off") : state.in_service === false ? flag("warning", "Out of service") : state.shadow_price > 0 ? "Binding" : "On",
      toggle(unit, limit, !enabled),
    ];
  });
  return h("div", { class: "limits" }, table(["Name", "#Lower", "#Now", "#Upper", "#Operators' range", "State", "#"], rows));
}
