"use strict";
const config = { responsive: true, displaylogo: false, showSendToCloud: false, modeBarButtonsToRemove: ["select2d", "lasso2d"] };
const axis = { gridcolor: "#eceff2", zeroline: false, automargin: true, exponentformat: "e" };

function draw(figure) {
  const panel = JSON.parse(figure.querySelector("script").textContent);
  const area = figure.querySelector("div");
  const shapes = panel.spans.map(([x0, x1, text]) => ({
    type: "rect", layer: "below", yref: "paper", x0, x1, y0: 0, y1: 1,
    fillcolor: "rgba(31, 95, 139, 0.07)", line: { width: 1, color: "#fff" },
    label: { text, textposition: "bottom center", yanchor: "bottom", padding: 14, font: { size: 11, color: "#7b8794" } },
  }));
  Plotly.newPlot(area, panel.traces, {
    shapes,
    margin: { l: 56, r: 8, t: 12, b: 36 },
    font: { family: "system-ui, sans-serif", size: 12, color: "#52606d" },
    showlegend: panel.legend,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    xaxis: { ...axis, title: { text: panel.xLabel, standoff: 4 } },
    yaxis: { ...axis, type: panel.logarithmic ? "log" : "-", minorloglabels: "complete" },
  }, config);
  return area;
}

for (const group of document.querySelectorAll(".plots")) {
  const areas = [...group.querySelectorAll("figure")].map(draw);
  for (const area of areas) {
    area.on("plotly_relayout", (change) => {
      const zoom = Object.fromEntries(Object.entries(change).filter(([key]) => key.startsWith("xaxis.")));
      // `update` raises no relayout event, so the panels do not call each other for ever.
      for (const other of areas) if (other !== area) Plotly.update(other, {}, zoom);
    });
  }
}
