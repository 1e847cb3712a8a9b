// Trends in grey: lines differ by weight and dash, and colour is left for what is wrong.
import { h, show } from "./dom.js";

const INK = "#1d2328";
const GREY = "#78828b";
const STYLES = {
  line: { mode: "lines", line: { color: INK, width: 1.8 } },
  steps: { mode: "lines", line: { color: INK, width: 1.8, shape: "hv" } },
  points: { mode: "markers", marker: { color: "#8d969e", size: 4 } },
  plan: { mode: "lines", line: { color: INK, width: 1.8, dash: "6px,3px" } },
  other: { mode: "lines", line: { color: GREY, width: 2.5, dash: "2px,2px" } },
  limit: { mode: "lines", line: { color: GREY, width: 1, dash: "10px,3px,2px,3px", shape: "hv" } },
  range: { mode: "lines", line: { width: 0 }, fill: "toself", fillcolor: "rgba(120,130,139,0.25)", hoverinfo: "skip" },
  bars: { type: "bar", marker: { color: "#aab1b8", line: { color: "#f4f5f6", width: 1 } } },
};
const CONFIG = { displayModeBar: false, showSendToCloud: false, showTips: false, doubleClick: false };
const AXIS = { gridcolor: "#e2e5e8", zeroline: false, exponentformat: "e", showline: true, linecolor: "#c3c8cd" };

// Plotly reads a little HTML in names.
const plain = (text) => String(text).replace(/[<>&%]/g, (character) => `&#${character.charCodeAt(0)};`);

export const trace = (name, style, x, y, rest = {}) => ({ name: plain(name), x, y, ...STYLES[style], ...rest });

export const legend = (...entries) =>
  h("span", { class: "legend" }, entries.map(([style, text]) => h("span", {}, h("i", { class: style }), text)));

function layout({ range, now, marks = [], logarithmic, xTitle }, zoom) {
  const upright = { yref: "paper", y0: 0, y1: 1, layer: "below" };
  const shapes = marks.map((x) => ({ ...upright, type: "line", x0: x, x1: x, line: { color: "#aab1b8", width: 1 } }));
  const annotations = [];
  if (now) {
    shapes.push({ ...upright, type: "rect", x0: now, x1: range[1], fillcolor: "rgba(120,130,139,0.12)", line: { width: 0 } });
    annotations.push({ x: now, y: 1, yref: "paper", yanchor: "bottom", text: "now", showarrow: false, borderpad: 0 });
  }
  return {
    shapes,
    annotations,
    showlegend: false,
    hovermode: "x unified",
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "#fafbfb",
    hoverlabel: { bgcolor: "#fff" },
    margin: { l: 58, r: 12, t: 16, b: xTitle ? 40 : 36 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: "#49525a" },
    xaxis: { ...AXIS, range: zoom ?? range, nticks: 7, tickangle: 0, title: { text: plain(xTitle ?? ""), standoff: 4 } },
    yaxis: { ...AXIS, type: logarithmic ? "log" : "linear", hoverformat: ".6~g", nticks: 6, fixedrange: true },
  };
}

/** A grid of charts. `draw` takes {key, title, detail, value, traces} and the layout's options for each. */
export function charts() {
  const root = h("div", { class: "charts" });
  const figures = new Map();
  const resized = new ResizeObserver((entries) => {
    for (const { target } of entries) if (target.data && target.offsetParent) Plotly.Plots.resize(target).catch(() => {});
  });

  let latest = [];
  let zoom = null; // shared by the grid, until a double click or another `view`

  function zoomTo(range) {
    zoom = range;
    setTimeout(() => draw(latest)); // not from within Plotly's own event
  }

  function watch(plot) {
    resized.observe(plot);
    plot.on("plotly_relayout", (change) => "xaxis.range[0]" in change && zoomTo([0, 1].map((end) => change[`xaxis.range[${end}]`])));
    plot.on("plotly_doubleclick", () => zoomTo(null));
  }

  function draw(panels) {
    if (panels[0]?.view !== latest[0]?.view) zoom = null;
    latest = panels;
    for (const [key, figure] of figures) {
      if (panels.some((each) => each.key === key)) continue;
      resized.unobserve(figure.lastChild);
      Plotly.purge(figure.lastChild);
      figure.remove();
      figures.delete(key);
    }
    panels.forEach(({ key }, position) => {
      if (!figures.has(key)) figures.set(key, h("figure", { class: "panel" }, h("figcaption"), h("div", { class: "plot" })));
      if (root.children[position] !== figures.get(key)) root.insertBefore(figures.get(key), root.children[position] ?? null);
    });
    for (const panel of panels) {
      const [caption, plot] = figures.get(panel.key).children;
      const { title, detail, value, traces, ...options } = panel;
      show(caption, h("b", {}, title), h("span", { class: "quiet", title: detail }, detail), zoom && h("span", {}, "zoomed"), h("output", {}, value));
      const drawn = JSON.stringify([traces, options, zoom]);
      if (plot.drawn === drawn || !plot.isConnected) continue;
      Plotly.react(plot, structuredClone(traces), layout(structuredClone(options), zoom), CONFIG);
      if (!plot.drawn) watch(plot);
      plot.drawn = drawn;
    }
  }

  return { root, draw };
}

/** One signal of a history as traces. A stretch without scans stays a gap, and decimated data shows its range. */
export function logged(history, signal, name, style, scanSeconds) {
  const series = history.series[signal];
  if (!series) return [];
  const longest = 3000 * Math.max(history.step, scanSeconds);
  const stretches = [];
  history.time.forEach((text, position) => {
    if (series.value[position] == null) return;
    const point = { position, time: new Date(text) };
    const previous = stretches.at(-1)?.at(-1);
    if (previous?.position === position - 1 && point.time - previous.time <= longest) stretches.at(-1).push(point);
    else stretches.push([point]);
  });
  const joined = (pick) => stretches.flatMap((stretch) => [...pick(stretch), null]);
  const times = (stretch) => stretch.map((point) => point.time);
  const values = (stretch, field) => stretch.map((point) => series[field][point.position]);
  const line = trace(name, style, joined(times), joined((stretch) => values(stretch, "value")));
  if (history.step < 2 * scanSeconds || style === "limit") return [line];
  const outline = joined((stretch) => [...values(stretch, "minimum"), ...values(stretch, "maximum").reverse()]);
  return [trace("", "range", joined((stretch) => [...times(stretch), ...times(stretch).reverse()]), outline), line];
}

export const PERIODS = [
  [120, "2 minutes"],
  [900, "15 minutes"],
  [7200, "2 hours"],
  [28800, "8 hours"],
  [86400, "24 hours"],
  [604800, "7 days"],
  [2678400, "31 days"],
];
