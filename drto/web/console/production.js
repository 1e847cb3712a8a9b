// Batches and production orders.
import { command, unitPath } from "./api.js";
import { limitsOf } from "./case.js";
import { action } from "./dialog.js";
import { button, h, labelled, note, select, table, toolbar } from "./dom.js";
import { assignments, capital, number, parseNumber, stamp } from "./format.js";
import { mayMove, sidesOf } from "./limits.js";
import { isAtLeast } from "./session.js";

const nameField = () => labelled("Name", h("input", { name: "name", maxlength: 200, autocomplete: "off" }));
const lines = (texts) => texts.map((text) => h("div", {}, text));

export function batches(unit, reports) {
  const path = `${unitPath(unit.name)}/batches`;
  const running = unit.batch && !unit.batch.ended;
  const start = () => ({
    title: `Start a batch in ${unit.name}?`,
    body: nameField(),
    verb: "Start batch",
    send: (form) => command("POST", path, { name: form.get("name") }),
    done: "Batch started.",
  });
  const end = () => ({
    title: `End the running batch of ${unit.name}?`,
    body: h("p", {}, "Its plan stops, and the setpoints hold."),
    verb: "End batch",
    send: () => command("POST", `${path}/end`),
    done: "Batch ended.",
  });
  const rows = reports.map((batch) => [
    `${batch.number} ${batch.name}`,
    stamp(batch.started),
    batch.ended ? stamp(batch.ended) : `Running, stage ${batch.stage}`,
    number(batch.objective),
    lines(Object.entries(batch.constraints).map(([name, value]) => `${name} = ${number(value)}`)),
  ]);
  return [
    toolbar(
      action("Start batch", start, { barred: running ? "A batch is running" : "" }),
      action("End batch", end, { barred: running ? "" : "No batch is running" }),
    ),
    table(["Batch", "Started", "Ended", "#Objective", "At the end"], rows, "No batch has run yet."),
  ];
}

/** What this user's order may set, as [text, function from a value to the change]. */
function settings(document) {
  const limits = limitsOf(document).filter(mayMove).flatMap((limit) =>
    sidesOf(limit).map((side) => [`${limit.label}, ${side}`, (value) => limit.change({ [side]: value })]),
  );
  const values = (isAtLeast("engineer") ? ["parameters", "inputs"] : []).flatMap((group) =>
    Object.entries(document.model[group] ?? {})
      .filter(([name, entry]) => typeof entry.value === "number" && !document.problem?.controls?.[name])
      .map(([name]) => [name, (value) => ({ model: { [group]: { [name]: { value } } } })]),
  );
  return [...limits, ...values];
}

function merged(base, change) {
  if (Array.isArray(change)) {
    const [stage] = change;
    const others = (base ?? []).filter((each) => each.name !== stage.name);
    return [...others, merged(base?.find((each) => each.name === stage.name), stage)];
  }
  if (typeof change !== "object") return change;
  return { ...base, ...Object.fromEntries(Object.entries(change).map(([key, value]) => [key, merged(base?.[key], value)])) };
}

function newOrder(unit, choices) {
  const options = choices.map(([text], position) => [position, text]);
  const row = () =>
    toolbar(labelled("Set", select(options, 0, { name: "setting" })), labelled("to", h("input", { name: "value", inputmode: "decimal", size: 10, autocomplete: "off" })));
  const rows = h("div", { class: "stack" }, row());
  return {
    title: `Queue an order for ${unit.name}?`,
    body: [
      nameField(),
      labelled("Due in (minutes)", h("input", { name: "due", required: true, inputmode: "decimal", autocomplete: "off" })),
      rows,
      toolbar(button("Another change", () => rows.append(row()))),
      note("The optimizer sees the order ahead, and prepares for it."),
    ],
    verb: "Queue order",
    send(form) {
      const chosen = form.getAll("setting");
      const changes = form.getAll("value").flatMap((text, position) => (text.trim() ? [choices[chosen[position]][1](parseNumber(text))] : []));
      if (!changes.length) throw new Error("Give at least one value.");
      const order = { name: form.get("name"), due: `${parseNumber(form.get("due"))} min`, changes: changes.reduce(merged) };
      return command("POST", `${unitPath(unit.name)}/orders`, order);
    },
    done: "Order queued.",
  };
}

export function orders(unit, document, list) {
  const choices = settings(document);
  const cancel = (order) => ({
    title: `Cancel order ${order.id} of ${unit.name}?`,
    body: lines([order.name, ...assignments(order.changes)]),
    verb: "Cancel order",
    send: () => command("DELETE", `${unitPath(unit.name)}/orders/${order.id}`),
    done: "Order cancelled.",
  });
  const rows = list.map((order) => [
    `${order.id} ${order.name}`,
    stamp(order.due),
    lines(assignments(order.changes).map((text) => text.replace(/^\w+\.\w+\./, ""))),
    order.actor,
    order.state === "queued" ? action("Cancel order", () => cancel(order)) : capital(order.state),
  ]);
  return [
    toolbar(action("Queue order", () => newOrder(unit, choices), { barred: choices.length ? "" : "The engineer has set no range for operators" })),
    table(["Order", "Due", "Changes", "By", "#"], rows, "No orders."),
  ];
}
