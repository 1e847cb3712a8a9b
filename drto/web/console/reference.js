// The REST reference, drawn from the service's own OpenAPI document.
import { h, panel, table } from "./dom.js";

const api = await (await fetch("api/v1/openapi.json")).json();
const resolved = (schema) => (schema.$ref ? api.components.schemas[schema.$ref.split("/").pop()] : schema);

function kind(schema) {
  const { anyOf, enum: choices, items, type, format, title, properties, additionalProperties } = resolved(schema);
  if (anyOf) return anyOf.map(kind).join(" | ");
  if (choices) return choices.join(" | ");
  if (items) return `list of ${kind(items)}`;
  if (properties) return title;
  if (typeof additionalProperties === "object") return `${kind(additionalProperties)} by name`;
  return format ?? type ?? "any";
}

function fields(title, content) {
  const schema = content?.["application/json"]?.schema;
  if (!schema) return null;
  let record = resolved(schema.anyOf?.[0] ?? schema);
  if (record.properties?.next) [title, record] = [`${title}: each item`, resolved(record.properties.items.items)];
  const rows = Object.entries(record.properties ?? {}).map(([name, field]) => [name, kind(field), field.description ?? ""]);
  return table([title, "Type", ""], rows, `${title}: a JSON object`);
}

function operation({ path, method, description, parameters, requestBody, responses, "x-role": role }) {
  const [status, answer] = Object.entries(responses)[0];
  return h(
    "details",
    {},
    h("summary", {}, h("code", {}, `${method.toUpperCase()} ${path}`), h("span", { class: "quiet" }, role ?? "no token")),
    h("p", {}, description),
    parameters && table(["Parameter", "Type", ""], parameters.map((each) => [each.name, kind(each.schema), each.description ?? ""])),
    fields("Body", requestBody?.content),
    fields(`Answer (${status})`, answer.content),
  );
}

const operations = Object.entries(api.paths).flatMap(([path, methods]) =>
  Object.entries(methods).map(([method, rest]) => ({ path, method, ...rest })),
);
document.getElementById("screen").append(
  h("h1", {}, `REST reference, release ${api.info.version}`),
  h("p", {}, "Send Authorization: Bearer TOKEN. Beside each route stands the least role that may call it."),
  ...[...new Set(operations.map((each) => each.tags[0]))].map((tag) =>
    panel(tag, operations.filter((each) => each.tags[0] === tag).map(operation)),
  ),
);
