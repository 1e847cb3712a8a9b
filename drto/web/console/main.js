// The frame: signing in, choosing the screen, polling, and saying when the data is stale.
import { get, setToken, token } from "./api.js";
import { button, flag, h, labelled, note, panel, show, SIGNS } from "./dom.js";
import { clock, count, duration } from "./format.js";
import { indicators } from "./indicators.js";
import { instruments } from "./instruments.js";
import { log } from "./log.js";
import { operate } from "./operate.js";
import { overview } from "./overview.js";
import { runs } from "./runs.js";
import { linkTo, session } from "./session.js";
import { trends } from "./trends.js";
import { levelOf, unitHeader } from "./unit.js";

const POLL = 1500; // milliseconds
const STALE = 8000;
// A screen is made from the unit and the rest of its address, and gives {root, refresh(unit), close()}.
const SCREENS = { trends, operate, runs, instruments, indicators, log };

const [bar, notices, header, main] = ["bar", "notices", "unit", "screen"].map((id) => document.getElementById(id));
let screen = null;
let trouble = "";
let timer;

function place() {
  const decoded = (part) => new URLSearchParams(`part=${part}`).get("part");
  const [name, tab, ...rest] = location.hash.slice(2).split("/").map(decoded);
  const unit = session.units.find((each) => each.name === name);
  return { unit, tab: Object.hasOwn(SCREENS, tab) ? tab : "trends", rest };
}

function open(next) {
  screen?.close?.();
  screen = next;
  main.replaceChildren(next.root);
}

function signOut(reason) {
  setToken(null);
  Object.assign(session, { caller: null, units: [], heard: 0 });
  document.querySelector("dialog")?.close();
  const field = h("input", { type: "password", required: true, autocomplete: "off" });
  const onsubmit = (event) => {
    event.preventDefault();
    setToken(field.value.trim());
    poll();
  };
  const help = note("An engineer makes tokens with drto token create.");
  const form = h("form", { onsubmit }, labelled("Token", field), h("button", { class: "primary" }, "Sign in"));
  open({ root: h("div", { class: "sign-in" }, panel("Sign in", form, reason && flag("warning", reason), help)) });
  field.focus();
  drawFrame();
}

function drawFrame() {
  const { caller, units, heard } = session;
  const { unit, tab } = place();
  const silence = performance.now() - heard;
  session.stale = Boolean(caller) && silence > STALE;
  document.body.classList.toggle("stale", session.stale);
  // A stale screen is not redrawn, and the next refresh enables them again.
  if (session.stale) for (const each of main.querySelectorAll("[data-command]")) each.disabled = true;
  const alarms = units.flatMap((each) => each.alarms);
  const waiting = alarms.filter((alarm) => !alarm.acknowledged).length;
  document.title = `${session.stale ? "STALE · " : ""}${waiting ? `▲ ${waiting} · ` : ""}${unit ? `${unit.name} · ` : ""}DRTO`;
  const link = (href, text, current) => h("a", { href, "aria-current": current && "page" }, text);
  const unitLinks = units.map((each) => link(linkTo(each.name), [each.alarms.length > 0 && SIGNS[levelOf(each.alarms)], each.name], each === unit));
  show(
    bar,
    h("a", { class: "brand", href: "#/" }, "DRTO"),
    h("nav", {}, caller && [link("#/", "Overview", !unit), unitLinks]),
    alarms.length > 0 && h("a", { href: "#/" }, flag(levelOf(alarms), `${count(alarms.length, "alarm")}, ${waiting} unacknowledged`)),
    h("a", { href: "docs" }, "API"),
    caller && [h("span", {}, `${caller.name} (${caller.role})`), button("Sign out", () => signOut())],
  );
  const stale = `Stale data: the service last answered at ${clock(Date.now() - silence)}, ${duration(Math.round(silence / 1000))} ago. Nothing on this screen is live.`;
  const problem = trouble || screen?.trouble;
  show(notices, session.stale ? flag("alarm", stale) : problem && flag("warning", `Not up to date: ${problem}`));
  show(header, unit && unitHeader(unit, tab, Object.keys(SCREENS)));
}

async function drawScreen() {
  if (!session.caller) return;
  const { unit, tab, rest } = place();
  if (screen?.address !== location.hash) {
    open({ ...(unit ? SCREENS[tab](unit, rest) : overview()), address: location.hash });
  }
  drawFrame();
  // A slow screen neither delays the alarms nor piles up requests.
  const current = screen;
  current.again = true;
  if (current.busy) return;
  current.busy = true;
  while (current.again && current === screen) {
    current.again = false;
    try {
      await current.refresh(place().unit);
      current.trouble = "";
    } catch (error) {
      current.trouble = error.message;
      if (error instanceof TypeError || error instanceof ReferenceError) reportError(error);
    }
  }
  current.busy = false;
}

async function poll() {
  const asked = token();
  try {
    const caller = session.caller ?? (asked && (await get("me")));
    const units = asked && (await get("units")).items;
    if (!asked || asked !== token()) return;
    Object.assign(session, { caller, units, heard: performance.now() });
    trouble = "";
    drawScreen();
  } catch (error) {
    if (asked !== token()) return;
    if (error.status === 401) return signOut("This token is not valid, or has been revoked.");
    trouble = error.message;
  }
  clearTimeout(timer);
  timer = setTimeout(poll, POLL);
}

function navigate() {
  if (location.hash.startsWith("#token=")) {
    setToken(decodeURIComponent(location.hash.slice("#token=".length)));
    session.caller = screen = null;
    history.replaceState(null, "", "#/"); // out of the address bar and the back button
  }
  if (!token()) signOut();
  else if (session.caller) drawScreen();
  else poll();
}

session.refresh = poll;
addEventListener("hashchange", navigate);
setInterval(drawFrame, 1000);
navigate();
