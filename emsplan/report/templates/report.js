// Draws each chart from the JSON that follows it, and again whenever its width changes.

const CONFIG = { displayModeBar: false, showSendToCloud: false, showTips: false, doubleClick: false };

function draw(chart) {
  if (!chart.clientWidth || chart.layout?.width === chart.clientWidth) return;
  const { data, layout, map } = JSON.parse(chart.nextElementSibling.textContent);
  const family = getComputedStyle(chart).fontFamily;
  const shared = {
    width: chart.clientWidth,
    height: chart.clientHeight,
    margin: map ? { l: 0, r: 0, t: 0, b: 0 } : { l: 8, r: 20, t: 6, b: 8 },
    font: { family, size: 12, color: "#5b6673" },
    hoverlabel: { bgcolor: "white", bordercolor: "#c9d1d9", font: { family, color: "#1b2633" } },
    hovermode: "closest",
    barmode: "stack",
    dragmode: false,
    showlegend: false,
  };
  if (map) {
    [layout.xaxis.range, layout.yaxis.range] = fitted(chart, map.bounds);
    layout.dragmode = touch ? false : "pan";
  }
  const first = !chart.layout;
  Plotly.react(chart, data, { ...shared, ...layout }, CONFIG);
  if (map && first) makeInteractive(chart, map);
  if (map) annotate(chart, map);
}

const charts = document.querySelectorAll(".chart");
const resized = new ResizeObserver((changes) => changes.forEach(({ target }) => draw(target)));
charts.forEach((chart) => resized.observe(chart));

// Charts cannot be redrawn once printing has begun, so the page takes the paper's width first.
for (const event of ["beforeprint", "afterprint"]) {
  addEventListener(event, () => {
    document.body.classList.toggle("printing", event === "beforeprint");
    charts.forEach(draw);
  });
}
