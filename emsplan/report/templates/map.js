// A map's view, scale bar and labels, which all depend on its size on the screen.

const LABEL_PX = 12;
const MOST_LABELS = 60;
// Where a label may stand, best first, in steps east and north of its marker.
const SIDES = [[1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [1, -1], [-1, 1], [-1, -1]];
const ruler = document.createElement("canvas").getContext("2d");

// The ranges that show all of `bounds`, with a km as long across as up.
function fitted(chart, [west, east, south, north]) {
  const kmPerPx = Math.max((east - west) / chart.clientWidth, (north - south) / chart.clientHeight);
  const around = (middle, px) => [middle - (px * kmPerPx) / 2, middle + (px * kmPerPx) / 2];
  return [around((west + east) / 2, chart.clientWidth), around((south + north) / 2, chart.clientHeight)];
}

function showScale(chart, pxPerKm) {
  const most = Math.min(140, chart.clientWidth / 4) / pxPerKm;
  const power = 10 ** Math.floor(Math.log10(most));
  const km = power * [5, 2, 1].find((step) => step * power <= most);
  const bar = chart.parentElement.querySelector(".scale");
  bar.style.width = `${km * pxPerKm}px`;
  bar.textContent = km < 1 ? `${Math.round(1000 * km)} m` : `${km} km`;
}

// Labels in order of importance, each on the first side where it covers nothing.
function labels(chart, map, toPx) {
  const [width, height] = [chart.clientWidth, chart.clientHeight];
  const box = ([x, y], across, up) => [x - across, x + across, y - up, y + up];
  const meet = (a, b) => a[0] < b[1] && b[0] < a[1] && a[2] < b[3] && b[2] < a[3];
  const inside = (a) => a[0] >= 0 && a[1] <= width && a[2] >= 0 && a[3] <= height;
  const places = map.places.filter((place) => inside(box(toPx(place.at), 0, 0)));
  const crowded = places.length > MOST_LABELS;
  const solid = places.filter((place) => !(crowded && place.faint));
  const around = (place, px) => box(toPx(place.at), place.radius + px, place.radius + px);
  const taken = solid.map((place) => around(place, 0));
  taken.push([0, 160, 0, 34], [width - 40, width, height - 104, height]); // the scale and buttons
  const shafts = map.arrows.flatMap((ends) => {
    const [from, to] = ends.map(toPx);
    const along = (step) => from.map((start, axis) => start + ((to[axis] - start) * step) / 40);
    return Array.from({ length: 40 }, (_, step) => box(along(step), 1, 1));
  });
  ruler.font = `${LABEL_PX}px ${getComputedStyle(chart).fontFamily}`;
  const found = [];
  for (const place of solid) {
    // Among hundreds of markers nobody can tell whose a label is: zooming in brings the rest.
    if (found.length === MOST_LABELS || (solid.length > 2 * MOST_LABELS && !place.notable)) break;
    const shown = place.text.replace(/<\/?b>/g, "").replace(/&#?\w+;/g, "%");
    const [across, up] = [ruler.measureText(shown).width / 2 + 2, LABEL_PX / 2 + 1];
    const [x, y] = toPx(place.at);
    const options = SIDES.map(([east, north]) => {
      const gap = (east && north ? 0.75 : 1) * place.radius + 2;
      const shift = [east * (gap + across), north * (gap + up)];
      return { shift, area: box([x + shift[0], y + shift[1]], across, up) };
    });
    const clearOf = (boxes) => ({ area }) => !boxes.some((other) => meet(area, other));
    const free = options.filter(({ area }) => inside(area)).filter(clearOf(taken));
    const neighbours = solid.filter((other) => other !== place).map((other) => around(other, 6));
    const plain = free.filter(clearOf(neighbours));
    const best = plain.find(clearOf(shafts)) ?? plain[0] ?? free[0];
    if (!best) continue;
    taken.push(best.area);
    found.push({
      x: place.at[0], y: place.at[1], xshift: best.shift[0], yshift: best.shift[1],
      text: place.text, showarrow: false, borderpad: 0,
      font: { size: LABEL_PX, color: place.faint ? "#5b6673" : "#1b2633" },
    });
  }
  return found;
}

function annotate(chart, map) {
  const [[west, east], [south]] = [chart.layout.xaxis.range, chart.layout.yaxis.range];
  const pxPerKm = chart.clientWidth / (east - west);
  const toPx = ([x, y]) => [(x - west) * pxPerKm, (y - south) * pxPerKm];
  const arrows = map.arrows.map(([[ax, ay], [x, y]]) => ({
    x, y, ax, ay, axref: "x", ayref: "y", text: "", arrowcolor: "#007a5a",
    arrowhead: 2, arrowwidth: 2, standoff: map.gap, startstandoff: map.gap,
  }));
  showScale(chart, pxPerKm);
  Plotly.relayout(chart, { annotations: [...arrows, ...labels(chart, map, toPx)] });
}

function showRanges(chart, [x, y]) {
  Plotly.relayout(chart, { "xaxis.range": x, "yaxis.range": y });
}

function makeInteractive(chart, map) {
  chart.on("plotly_relayout", (change) => "annotations" in change || annotate(chart, map));
  for (const button of chart.parentElement.querySelectorAll("[data-zoom]")) {
    const factor = Number(button.dataset.zoom);
    const scaled = ({ range: [low, high] }) =>
      [-1, 1].map((side) => (low + high) / 2 + (side * factor * (high - low)) / 2);
    button.addEventListener("click", () => {
      const { xaxis, yaxis } = chart.layout;
      showRanges(chart, factor ? [xaxis, yaxis].map(scaled) : fitted(chart, map.bounds));
      // On a touch screen the whole map lets the page scroll, and a zoomed one pans.
      if (touch) Plotly.relayout(chart, { dragmode: factor ? "pan" : false });
    });
  }
}

const touch = matchMedia("(pointer: coarse)").matches;
