// Every unit at a glance.
import { get, unitPath } from "./api.js";
import { facts, flag, h, note, quiet, show } from "./dom.js";
import { count, percent, signed, stamp } from "./format.js";
import { linkTo, session } from "./session.js";
import { alarmList, levelOf, linkOf, modeOf } from "./unit.js";

const DAY = 86400;
const INDICATORS_EVERY = 30000; // milliseconds

function card(unit, day = {}) {
  const state = [
    ["Mode", modeOf(unit)],
    ["Link", linkOf(unit)],
    ["Alarms", unit.alarms.length ? flag(levelOf(unit.alarms), count(unit.alarms.length, "alarm")) : "None"],
    ["Benefit", signed(day.benefit)],
    ["Closed loop", percent(day.closed_loop)],
    ["Last scan", stamp(unit.time)],
  ];
  return h("a", { class: "panel card", href: linkTo(unit.name) }, h("h1", {}, unit.name), quiet(unit.description), facts(state, "state"));
}

export function overview() {
  const root = h("div", { class: "stack" });
  const days = new Map();
  let fetched = -Infinity;
  const draw = () =>
    show(
      root,
      h("div", { class: "cards" }, session.units.map((unit) => card(unit, days.get(unit.name)))),
      alarmList(session.units),
      note("Benefit is the estimated gain in each unit's objective over held setpoints. It and the share in closed loop cover the last 24 hours."),
    );

  async function refresh() {
    draw();
    if (performance.now() - fetched < INDICATORS_EVERY) return;
    for (const { name } of session.units) days.set(name, await get(`${unitPath(name)}/kpis`, { last: DAY }));
    fetched = performance.now();
    draw();
  }

  return { root, refresh };
}
