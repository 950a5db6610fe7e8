// A map's view, scale bar and labels, which all depend on its size on the screen.

const LABEL_PX = 12;
const MOST_LABELS = 60;
const NARROW_PX = 480;
const FEW_PLACES = 8;
const MOST_TILES = 8; // across, and up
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
  const widthOf = (text) => ruler.measureText(text.replace(/<\/?b>/g, "").replace(/&#?\w+;/g, "%")).width;
  const clearOf = (boxes) => ({ area }) => !boxes.some((other) => meet(area, other));
  ruler.font = `${LABEL_PX}px ${getComputedStyle(chart).fontFamily}`;
  const found = [];
  const write = (at, text, [xshift, yshift], area, font) => {
    taken.push(area);
    found.push({
      x: at[0], y: at[1], xshift, yshift, text, showarrow: false, borderpad: 0,
      font: { size: LABEL_PX, ...font },
    });
  };
  const beside = (place, text) => {
    const [across, up] = [widthOf(text) / 2 + 2, LABEL_PX / 2 + 1];
    const [x, y] = toPx(place.at);
    const options = SIDES.map(([east, north]) => {
      const gap = (east && north ? 0.75 : 1) * place.radius + 2;
      const shift = [east * (gap + across), north * (gap + up)];
      return { text, shift, area: box([x + shift[0], y + shift[1]], across, up) };
    });
    const free = options.filter(({ area }) => inside(area)).filter(clearOf(taken));
    const neighbours = solid.filter((other) => other !== place).map((other) => around(other, 6));
    const plain = free.filter(clearOf(neighbours));
    return plain.find(clearOf(shafts)) ?? plain[0] ?? free[0];
  };
  // On a phone whole names would hide the map, so numbers stand for them until it is zoomed in.
  const tight = width < NARROW_PX && places.length > FEW_PLACES;
  const label = (place) => {
    // Among hundreds of markers nobody can tell whose a label is: zooming in brings the rest.
    if (found.length >= MOST_LABELS || (solid.length > 2 * MOST_LABELS && !place.notable)) return;
    const texts = tight && place.short ? [place.short] : [place.text, place.short];
    const best = texts.filter(Boolean).map((text) => beside(place, text)).find(Boolean);
    const color = place.faint ? "#5b6673" : "#1b2633";
    if (best) write(place.at, best.text, best.shift, best.area, { color });
  };
  solid.filter((place) => !place.faint).forEach(label);
  for (const { at, text } of map.names) {
    const [x, y] = toPx(at);
    const free = [0, 1, -1, 2, -2]
      .map((step) => step * LABEL_PX)
      .map((up) => ({ up, area: box([x, y + up], widthOf(text) / 2 + 4, LABEL_PX / 2 + 2) }))
      .filter(({ area }) => inside(area))
      .find(clearOf(taken));
    if (free) write(at, text, [0, free.up], free.area, { color: "#5b6673", style: "italic" });
  }
  if (!tight) solid.filter((place) => place.faint).forEach(label);
  return found;
}

// Web tiles, only where the settings ask for them. Each is stretched onto the map's plane.
function showTiles(chart, { address, axes: [east, north, up] }, toPx, pxPerKm) {
  const dot = (a, b) => a.reduce((sum, part, i) => sum + part * b[i], 0);
  const radius = Math.hypot(...up);
  const perSide = (2 * Math.PI * Math.hypot(up[0], up[1]) * pxPerKm) / 256;
  const zoom = Math.max(0, Math.min(18, Math.round(Math.log2(perSide))));
  const side = 2 ** zoom;
  const tileAt = (x, y) => {
    const p = up.map((part, i) => part + (x * east[i] + y * north[i]) / radius);
    const turns = [Math.atan2(p[1], p[0]), -Math.asinh(p[2] / Math.hypot(p[0], p[1]))];
    return turns.map((turn) => Math.floor((turn / (2 * Math.PI) + 0.5) * side));
  };
  const corner = (x, y) => {
    const [lon, lat] = [(2 * x / side - 1) * Math.PI, Math.atan(Math.sinh((1 - 2 * y / side) * Math.PI))];
    const p = [Math.cos(lat) * Math.cos(lon), Math.cos(lat) * Math.sin(lon), Math.sin(lat)];
    const [across, high] = toPx([dot(p, east), dot(p, north)]);
    return [across, chart.clientHeight - high];
  };
  const { xaxis, yaxis } = chart.layout;
  const ends = xaxis.range.flatMap((x) => yaxis.range.map((y) => tileAt(x, y)));
  const span = (axis) => {
    const [low, high] = [Math.min, Math.max].map((end) => end(...ends.map((tile) => tile[axis])));
    return Array.from({ length: Math.min(high - low + 1, MOST_TILES) }, (_, i) => low + i);
  };
  const images = span(0).flatMap((x) => span(1).map((y) => {
    const [[left, top], right, down] = [corner(x, y), corner(x + 1, y), corner(x, y + 1)];
    const steps = [right, down].flatMap(([a, b]) => [(a - left) / 256, (b - top) / 256]);
    const image = Object.assign(new Image(256, 256), { alt: "" });
    image.src = address.replace("{z}", zoom).replace("{x}", x).replace("{y}", y);
    image.style.transform = `matrix(${[...steps, left, top]})`;
    return image;
  }));
  chart.parentElement.querySelector(".web-tiles").replaceChildren(...images);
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
  if (map.tiles) showTiles(chart, map.tiles, toPx, pxPerKm);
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
