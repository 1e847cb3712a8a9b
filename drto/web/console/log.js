// The audit trail, and the versions of the case.
import { command, get, unitPath } from "./api.js";
import { confirm, downloadButton, toast } from "./dialog.js";
import { button, flag, h, labelled, note, panel, select, show, SIGNS, table, toolbar } from "./dom.js";
import { capital, stamp } from "./format.js";
import { pager } from "./pager.js";
import { isAtLeast } from "./session.js";

const SEVERITIES = [["", "Everything"], ["alarm", "Alarms"], ["warning", "Warnings"]];

/** Shows how a version differs from the one in force. An engineer may then restore it. */
async function compare(unit, version) {
  const path = `${unitPath(unit.name)}/case/versions/${version}`;
  const { items } = await get(`${path}/changes`, { since: unit.case_version });
  const text = (value) => (value == null ? "–" : JSON.stringify(value));
  const rows = items.map((each) => [each.key, text(each.before), text(each.after)]);
  confirm({
    title: `Version ${version} of ${unit.name}`,
    body: [table(["Key", "In force", `Version ${version}`], rows, "It is the same as the case in force."), !isAtLeast("engineer") && note("Only an engineer may restore it.")],
    verb: isAtLeast("engineer") && `Restore version ${version}`,
    send: () => command("POST", `${path}/restore`),
    done: `Version ${version} restored.`,
  });
}

export function log(first) {
  const path = unitPath(first.name);
  const [eventPages, versionPages] = [pager(`${path}/events`, 25), pager(`${path}/case/versions`, 10)];
  const severity = select(SEVERITIES, "", { onchange: eventPages.rewind });
  const csv = downloadButton("CSV", `${path}/events`, () => ({ severity: severity.value, limit: 10000, format: "csv" }));
  const [trail, history] = [h("div", { class: "stack" }), h("div", { class: "stack" })];
  const root = h(
    "div",
    { class: "with-side" },
    panel("Events", toolbar(labelled("Show", severity), csv), trail),
    h("aside", { class: "stack last" }, panel("Versions of the case", history)),
  );

  async function refresh(unit) {
    const [events, versions] = await Promise.all([eventPages.fetch({ severity: severity.value }), versionPages.fetch()]);
    // What is past needs no attention, so it keeps its shape and loses its colour.
    const level = (event) => SIGNS[event.severity] && SIGNS[event.severity] + capital(event.severity);
    const lines = events.items.map((event) => [stamp(event.time), level(event), capital(event.message), event.actor]);
    show(trail, table(["Time", "Level", "What", "By"], lines), events.buttons);
    const open = (version) => compare(unit, version).catch((error) => toast(flag("warning", error.message)));
    const rows = versions.items.map(({ version, time, actor }) => [
      version,
      [stamp(time), h("div", { class: "quiet" }, actor)],
      version === unit.case_version ? "In force" : button("Compare", () => open(version), { "aria-label": `Compare version ${version}` }),
    ]);
    show(history, table(["Version", "Made", "#"], rows), versions.buttons);
  }

  return { root, refresh };
}
