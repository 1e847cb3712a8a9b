// Building the page. Text only ever becomes text nodes, so nothing that a user typed can act as markup.

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

/** Make `parent` hold these children, keeping its elements where it can: focus and clicks survive a refresh. */
export function show(parent, ...children) {
  const wanted = [...h("div", {}, children).childNodes];
  wanted.forEach((node, position) => {
    const old = parent.childNodes[position];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (node.nodeType !== Node.TEXT_NODE) update(old, node);
    else if (old.data !== node.data) old.data = node.data;
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function update(old, node) {
  for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  old.onclick = node.onclick;
  show(old, [...node.childNodes]);
}

export const panel = (title, ...children) => h("section", { class: "panel" }, h("h2", {}, title), children);
export const quiet = (...text) => h("span", { class: "quiet" }, text);
export const note = (...text) => h("p", { class: "quiet" }, text);
export const toolbar = (...children) => h("div", { class: "toolbar" }, children);
export const button = (label, onclick, attributes = {}) => h("button", { type: "button", onclick, ...attributes }, label);

export const SIGNS = { alarm: "▲\u00a0", warning: "◆\u00a0" };

/** What needs attention has a shape and a word, as well as a colour. `level` is "alarm" or "warning". */
export const flag = (level, text) => h("span", { class: `flag ${level}` }, SIGNS[level], text);

/** A heading that begins with # is that of a column of numbers. */
export function table(headings, rows, whenEmpty = "None.") {
  if (!rows.length) return note(whenEmpty);
  const cell = (tag, content, column) => h(tag, { class: headings[column].startsWith("#") && "number" }, content);
  const head = h("tr", {}, headings.map((text, column) => cell("th", text.replace(/^#/, ""), column)));
  const body = rows.map((row) => h("tr", {}, row.map((content, column) => cell("td", content, column))));
  return h("div", { class: "scroll" }, h("table", {}, h("thead", {}, head), h("tbody", {}, body)));
}

export function facts(pairs, kind = "facts") {
  const known = pairs.filter((pair) => pair && pair[1] != null && pair[1] !== "");
  return h("dl", { class: kind }, known.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))));
}

/** `options` are [value, text] pairs. */
export function select(options, chosen, attributes = {}) {
  return h("select", attributes, options.map(([value, text]) => h("option", { value, selected: value === chosen }, text)));
}

export const labelled = (text, control) => h("label", {}, h("span", {}, text), control);
