// What every screen of a unit begins with: its mode, link and alarms.
import { command, unitPath } from "./api.js";
import { action } from "./dialog.js";
import { facts, flag, h, quiet, table } from "./dom.js";
import { capital, duration, MODES, stamp } from "./format.js";
import { linkTo } from "./session.js";

export function modeOf(unit) {
  if (unit.standby) return "Standby";
  if (unit.shed) return flag("alarm", `Shed to ${MODES[unit.mode].toLowerCase()}`);
  if (unit.mode === unit.requested_mode) return MODES[unit.mode];
  return flag("warning", `${MODES[unit.mode]}, not ${MODES[unit.requested_mode].toLowerCase()}`);
}

export function linkOf(unit) {
  if (unit.standby) return "Held by another service";
  if (unit.stalled) return flag("alarm", "Scans stopped");
  return unit.connected ? "Connected" : flag("alarm", "No link");
}

export const isLive = (unit) => unit.connected && !unit.stalled && !unit.standby;

function caution(unit) {
  if (unit.standby) return flag("warning", "Another service runs this unit. Use its console to operate.");
  if (unit.stalled) return flag("alarm", `Stale data: the last scan was ${duration(unit.scan_age)} ago.`);
  if (!unit.connected) return flag("alarm", "Stale data: the plant does not answer. Nothing is written to it.");
  return unit.mode_reason && flag("warning", capital(unit.mode_reason));
}

/** Alarms whose causes have all gone need only be acknowledged. */
export const levelOf = (alarms) => (alarms.every((alarm) => alarm.cleared) ? "warning" : "alarm");

function alarmState(alarm) {
  if (alarm.cleared) return alarm.acknowledged ? "Cleared" : flag("warning", "Cleared");
  return flag("alarm", "Active");
}

function acknowledgement(name, alarm) {
  if (alarm.acknowledged) return quiet(`Acknowledged by ${alarm.acknowledged_by}`);
  return action("Acknowledge", () => ({
    title: `Acknowledge this alarm of ${name}?`,
    body: h("p", {}, alarm.message),
    verb: "Acknowledge",
    send: () => command("POST", `${unitPath(name)}/alarms/${alarm.id}/acknowledge`),
    done: "Alarm acknowledged.",
  }));
}

const cause = ({ message }) => h("div", { class: "brief", title: message }, capital(message));

/** The standing alarms of these units, the unacknowledged first. */
export function alarmList(units) {
  const alarms = units.flatMap((unit) => unit.alarms.map((alarm) => ({ unit: unit.name, ...alarm })));
  alarms.sort((a, b) => Boolean(a.acknowledged) - Boolean(b.acknowledged) || b.id - a.id);
  const rows = alarms.map((alarm) => [alarmState(alarm), stamp(alarm.raised), alarm.unit, cause(alarm), acknowledgement(alarm.unit, alarm)]);
  return rows.length > 0 && h("section", { class: `panel alarms of-${levelOf(alarms)}` }, table(["Alarm", "Raised", "Unit", "Cause", "#"], rows));
}

export function unitHeader(unit, tab, tabs) {
  const state = [
    ["Mode", modeOf(unit)],
    ["Link", linkOf(unit)],
    unit.batch && ["Batch", `${unit.batch.name || unit.batch.number}, ${unit.batch.ended ? "ended" : unit.batch.stage}`],
    ["Last scan", stamp(unit.time)],
  ];
  const link = (name) => h("a", { href: linkTo(unit.name, name), "aria-current": name === tab && "page" }, capital(name));
  return [
    h("div", { class: "heading" }, h("div", {}, h("h1", {}, unit.name), quiet(unit.description)), facts(state, "state")),
    h("nav", { class: "tabs" }, tabs.map(link)),
    h("div", { class: "caution" }, caution(unit)),
    alarmList([unit]),
  ];
}
