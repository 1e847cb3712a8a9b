// Reading a case's document.

export const unwrapped = (text) => (text ?? "").trim().replace(/^final\((.*)\)$/, "$1");

/** The declared description and unit of a model's name. */
export function described(document, name) {
  const { variables, inputs, parameters } = document.model ?? {};
  const { description = "", unit = "" } = variables?.[name] ?? inputs?.[name] ?? parameters?.[name] ?? {};
  return { description, unit };
}

/** Each control and constraint, a stage's own too, with the change that sets its keys. */
export function limitsOf(document) {
  const problem = document.problem ?? {};
  return [problem, ...(problem.stages ?? [])].flatMap((owner) =>
    ["constraints", "controls"].flatMap((group) =>
      Object.entries(owner[group] ?? {}).map(([name, entry]) => {
        const stage = owner === problem ? null : owner.name;
        const inherited = stage ? problem[group]?.[name]?.of : null;
        const change = (keys) => {
          const own = { [group]: { [name]: keys } };
          return { problem: stage ? { stages: [{ name: stage, ...own }] } : own };
        };
        return { name, group, entry, change, of: entry.of ?? inherited ?? name, label: stage ? `${name} (${stage})` : name };
      }),
    ),
  );
}

export function isBeyond({ value, lower, upper, sigma }) {
  if (value == null) return false;
  const margin = (limit) => (sigma ? 2 * sigma : 1e-3 * Math.abs(limit));
  return (upper != null && value > upper + margin(upper)) || (lower != null && value < lower - margin(lower));
}
