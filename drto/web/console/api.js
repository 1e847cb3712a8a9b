// The public REST API. The token lasts as long as the browser's tab.
import { h } from "./dom.js";

const KEY = "drto-token";
const PATIENCE = 20; // seconds

export const token = () => sessionStorage.getItem(KEY);
export const setToken = (secret) => (secret ? sessionStorage.setItem(KEY, secret) : sessionStorage.removeItem(KEY));
export const unitPath = (name) => `units/${encodeURIComponent(name)}`;

async function send(method, path, { query = {}, body, patience = PATIENCE } = {}) {
  if (!token()) throw new Error("You are signed out."); // while a screen was being refreshed
  const pairs = Object.entries(query).flatMap(([name, value]) => [value].flat().map((each) => [name, each]));
  const search = new URLSearchParams(pairs.filter(([, value]) => value != null && value !== ""));
  const response = await fetch(`api/v1/${path}?${search}`, {
    method,
    headers: { Authorization: `Bearer ${token().replace(/[^ -~]/g, "?")}`, "Content-Type": "application/json" },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(1000 * patience),
  }).catch(() => {
    throw new Error(`The service does not answer.${method === "GET" ? "" : " The command may still have arrived: check the log."}`);
  });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw Object.assign(new Error(problem.detail ?? response.statusText), { status: response.status });
}

export const get = async (path, query, patience) => (await send("GET", path, { query, patience })).json();
export const command = async (method, path, body) => (await send(method, path, { body })).json();

export async function download(path, query) {
  const response = await send("GET", path, { query });
  const name = decodeURIComponent(response.headers.get("Content-Disposition").split("''")[1]);
  const href = URL.createObjectURL(await response.blob());
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

const cases = new Map();

/** The case in force, fetched anew only when its version has changed. */
export async function caseOf(unit) {
  if (cases.get(unit.name)?.version !== unit.case_version) {
    cases.set(unit.name, { version: unit.case_version, document: await get(`${unitPath(unit.name)}/case`) });
  }
  return cases.get(unit.name).document;
}
