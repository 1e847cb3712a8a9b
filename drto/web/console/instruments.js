// Each instrument's reading against the estimate, and what was last written.
import { caseOf, command, get, unitPath } from "./api.js";
import { described } from "./case.js";
import { action } from "./dialog.js";
import { flag, h, labelled, note, panel, quiet, show, table } from "./dom.js";
import { capital, number, parseNumber, percent, signed, stamp } from "./format.js";
import { isLive } from "./unit.js";

const SHIFT = 28800; // seconds

function laboratory(unit, name, measure) {
  const field = (key, value) => h("input", { name: key, value, required: true, inputmode: "decimal", autocomplete: "off" });
  return action("Enter result", () => ({
    title: `Enter a laboratory result for ${name} in ${unit.name}?`,
    body: [labelled(`Result ${measure && `(${measure})`}`, field("value")), labelled("Sampled (minutes ago)", field("age", 0))],
    verb: "Enter result",
    send(form) {
      const time = new Date(Date.parse(unit.time) - 60000 * parseNumber(form.get("age")));
      return command("POST", `${unitPath(unit.name)}/laboratory`, { name, value: parseNumber(form.get("value")), time });
    },
    done: "Result entered.",
  }));
}

function readings(unit, document, shift) {
  const rows = Object.entries(document.measurements ?? {}).map(([name, entry]) => {
    const sample = unit.measurements[name];
    const of = entry.of ?? name;
    const { description, unit: measure } = described(document, of);
    let quality = sample?.quality === "good" ? "Good" : flag("warning", [capital(sample?.quality ?? "no reading"), sample?.reason].filter(Boolean).join(": "));
    if (!isLive(unit)) quality = flag("warning", "Not live");
    if (entry.laboratory && !entry.node) quality = "Laboratory";
    if (entry.enabled === false) quality = "Switched off";
    return [
      [h("b", {}, name), " ", quiet([description, measure].filter(Boolean).join(", "))],
      quality,
      number(sample?.value),
      number(unit.estimate?.values[of]),
      number(unit.estimate?.sigmas[of], 2),
      signed(unit.estimate?.biases[name]),
      percent(shift.bad_data[name]),
      entry.laboratory && laboratory(unit, name, entry.unit ?? measure),
    ];
  });
  return table(["Measurement", "Quality", "#Reading", "#Estimate", "#± sigma", "#Bias", "#Bad in 8 h", "#"], rows);
}

export function instruments(first) {
  const root = h("div", { class: "stack" });
  const path = unitPath(first.name);

  async function refresh(unit) {
    const [document, shift, writes] = await Promise.all([caseOf(unit), get(`${path}/kpis`, { last: SHIFT }), get(`${path}/writes`, { limit: 12 })]);
    const setpoints = Object.entries(unit.setpoints).map(([name, each]) => [
      h("b", {}, name),
      each.in_service ? "In service" : flag("warning", "Out of service"),
      ...[each.value, each.readback, each.planned, each.lower, each.upper].map((value) => number(value)),
    ]);
    const sent = writes.items.map((write) => [
      stamp(write.time),
      write.name,
      ...[write.computed, write.value, write.accepted].map((value) => number(value)),
      [["refused", "unknown"].includes(write.outcome) ? flag("warning", capital(write.outcome)) : capital(write.outcome), " ", quiet(write.reason)],
    ]);
    show(
      root,
      panel("Measurements", readings(unit, document, shift), note("Values are in the model's units. A bad reading counts as not measured.")),
      h(
        "div",
        { class: "columns wide" },
        panel("Setpoints", table(["Setpoint", "State", "#In the plant", "#Read back", "#Planned", "#Lower", "#Upper"], setpoints)),
        panel("Latest writes", table(["Time", "Name", "#Computed", "#Sent", "#Read back", "Outcome"], sent, "Nothing has been written.")),
      ),
    );
  }

  return { root, refresh };
}
