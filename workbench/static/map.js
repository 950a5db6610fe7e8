// The map. The server gives paths and places in km, with y to the north; this draws them.

import { byId, html, svg } from "./dom.js";

const DRAG_PX = 5;
const CHANGES = [
  ["loss-large", "−5 points or more"], ["loss", "down"], ["same", "inside the noise"],
  ["gain", "up"], ["gain-large", "+5 or more"],
];

export class Atlas {
  // `on` has select(site), click(point, site) and drop(site, point).
  constructor(ground, on) {
    Object.assign(this, { ground, on, sites: [], marks: null, layer: "after", onView: () => {} });
    this.node = byId("map");
    this.land = svg("g");
    const layer = (name, parent) => parent.appendChild(svg("g", { class: name }));
    this.node.append(this.land);
    const lines = (kind) => this.land.append(svg("path", { class: kind, d: ground[kind] }));
    layer("demand", this.land).append(...ground.demand.map((d, i) => svg("path", { class: `demand-${i}`, d })));
    this.areas = new Map(ground.areas.map(([id, d]) => [id, svg("path", { d })]));
    layer("areas", this.land).append(...this.areas.values());
    ["water", "rivers", "roads", "main_roads"].forEach(lines);
    layer("dots", this.land).append(...ground.dots.map(([d, km]) => svg("path", { d, "stroke-width": km })));
    for (const name of ["links", "labels", "markers", "moving"]) this[name] = layer(name, this.node);
    byId("map-note").textContent = ground.note;
    this.listen();
    new ResizeObserver(() => (this.adjusted ? this.redraw() : this.zoom(0))).observe(this.node);
    this.zoom(0);
  }

  pixel([x, y]) {
    const { clientWidth, clientHeight } = this.node;
    const [[cx, cy], k] = [this.centre, this.pxPerKm];
    return [clientWidth / 2 + (x - cx) * k, clientHeight / 2 - (y - cy) * k];
  }

  point({ clientX, clientY }) {
    const box = this.node.getBoundingClientRect();
    const [[cx, cy], k] = [this.centre, this.pxPerKm];
    return [cx + (clientX - box.x - box.width / 2) / k, cy - (clientY - box.y - box.height / 2) / k];
  }

  // A factor of 0 gives the first view. The point `fixed` stays where it is on the screen.
  zoom(factor, fixed = this.centre) {
    const [west, south, east, north] = this.ground.frame;
    const whole = Math.min(this.node.clientWidth / (east - west), this.node.clientHeight / (north - south));
    this.adjusted = factor !== 0;
    if (this.adjusted) {
      const k = Math.min(Math.max(this.pxPerKm * factor, whole / 4), whole * 40);
      this.centre = this.centre.map((at, i) => fixed[i] + ((at - fixed[i]) * this.pxPerKm) / k);
      this.pxPerKm = k;
    } else {
      [this.centre, this.pxPerKm] = [[(west + east) / 2, (south + north) / 2], whole];
    }
    this.redraw();
  }

  showAreas(marks = this.marks, layer = this.layer) {
    Object.assign(this, { marks, layer });
    this.node.dataset.layer = layer;
    const found = new Map(marks.areas.map((area) => [area.id, area]));
    for (const [id, path] of this.areas) {
      path.setAttribute("class", found.get(id)?.[layer] ?? "few");
      path.dataset.tip = found.get(id)?.title ?? `No priority ${marks.priority} call on these days`;
    }
    const ramp = (prefix, breaks) => html("span", "ramp", ...[...breaks, ""].map(
      (text, i) => html("i", `${prefix}-${i}`, html("small", "", text))));
    const swatch = ([name, text]) => html("span", "", html("i", `swatch ${name}`), text);
    const parts = {
      demand: ["Logged calls a week", ramp("demand", this.ground.legend)],
      change: [`Priority ${marks.priority} on time, simulated:`, ...CHANGES.map(swatch)],
    }[layer] ?? [`Priority ${marks.priority} on time${marks.changed ? ` ${layer}` : ""}, simulated`, ramp("share", marks.legend), swatch(["few", "few calls"])];
    byId("legend").replaceChildren(...parts);
  }

  showSites(sites, selected) {
    const focused = this.markers.contains(document.activeElement) && document.activeElement.dataset.site;
    const chosen = selected !== this.selected && sites.find((site) => site.id === selected);
    const [x, y] = chosen ? this.pixel(chosen.at) : [0, 0];
    if (x < 0 || y < 0 || x > this.node.clientWidth || y > this.node.clientHeight) {
      [this.centre, this.adjusted] = [chosen.at, true];
    }
    this.selected = selected;
    byId("tip").hidden = true;
    this.sites = sites.map((site) => {
      const classes = [site.kind, site.changed ? "changed" : "", site.id === selected ? "selected" : ""];
      const node = svg("g", { class: classes.join(" "), tabindex: 0, role: "button", "aria-label": site.title });
      Object.assign(node.dataset, { site: site.id, tip: site.title });
      const radius = { station: 11, closed: 10 }[site.kind] ?? 6;
      const body = site.kind === "post" ? svg("path", { d: "M0-8 8 0 0 8-8 0Z" }) : svg("circle", { r: radius });
      node.append(svg("circle", { class: "halo", r: radius + 5 }), body, svg("text", {}, site.text));
      return { ...site, node, radius };
    });
    this.markers.replaceChildren(...this.sites.map((site) => site.node));
    this.sites.find((site) => site.id === focused)?.node.focus({ preventScroll: true });
    this.redraw();
  }

  redraw() {
    const [[x, y], k] = [this.pixel([0, 0]), this.pxPerKm];
    this.land.setAttribute("transform", `translate(${x} ${y}) scale(${k} ${-k})`);
    const placed = this.sites.map((site) => ({ ...site, px: this.pixel(site.at) }));
    for (const { node, px } of placed) node.setAttribute("transform", `translate(${px})`);
    this.links.replaceChildren(...placed.filter((site) => site.from).flatMap((site) => {
      const [cx, cy] = this.pixel(site.from);
      return [svg("path", { d: `M${cx},${cy} ${site.px}` }), svg("circle", { cx, cy, r: 4 })];
    }));
    this.label(placed);
    const km = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100].find((length) => length * k > 45) ?? 200;
    byId("scale").textContent = `${km} km`;
    byId("scale").style.width = `${km * k}px`;
    this.onView();
  }

  // Each name takes the first side of its marker that is clear. One with no room is left out.
  label(placed) {
    const { clientWidth, clientHeight } = this.node;
    const taken = placed.map(({ px: [x, y], radius: r }) => [x - r, y - r, x + r, y + r]);
    taken.push([clientWidth - 48, 0, clientWidth, 125]); // the zoom buttons
    const clear = (a) => a[0] > 0 && a[1] > 0 && a[2] < clientWidth && a[3] < clientHeight
      && taken.every((b) => a[2] < b[0] || a[0] > b[2] || a[3] < b[1] || a[1] > b[3]);
    const rank = (site) => -4 * (site.id === this.selected) - 2 * site.changed - (site.kind !== "empty");
    const towns = this.ground.places.map(([label, ...at]) => ({ label, px: this.pixel(at), radius: 0, kind: "town" }));
    this.labels.replaceChildren();
    for (const { id, label, kind, px: [x, y], radius } of [...placed.sort((a, b) => rank(a) - rank(b)), ...towns]) {
      const [width, gap] = [label.length * 6.2, radius + (id === this.selected ? 8 : 3)];
      const corners = [[x + gap, y - 7], [x - gap - width, y - 7], [x - width / 2, y + gap], [x - width / 2, y - gap - 14]];
      const box = label && corners.map(([a, b]) => [a, b, a + width, b + 14]).find(clear);
      if (!box) continue;
      taken.push(box);
      const [anchor, at] = box[0] > x ? ["start", box[0]] : box[2] < x ? ["end", box[2]] : ["middle", x];
      this.labels.append(svg("text", { x: at, y: box[1] + 11, "text-anchor": anchor, class: kind }, label));
    }
  }

  listen() {
    const node = this.node;
    const siteOf = (event) => this.sites.find((site) => site.node.contains(event.target));
    let grip = null;
    node.onpointerdown = (event) => {
      if (event.button || !event.isPrimary) return;
      grip = { site: siteOf(event), held: this.point(event), x: event.clientX, y: event.clientY };
      // A finger must select a station before it can drag it, or panning would move stations.
      const held = event.pointerType !== "touch" || grip.site?.id === this.selected;
      grip.drags = held && grip.site && grip.site.kind !== "closed" && !node.dataset.playing;
      this.tip(event);
      node.setPointerCapture(event.pointerId);
    };
    node.onpointermove = (event) => {
      if (!event.isPrimary) return;
      if (!grip) return this.tip(event);
      grip.moved ||= Math.hypot(event.clientX - grip.x, event.clientY - grip.y) > DRAG_PX;
      if (!grip.moved) return;
      byId("tip").hidden = true;
      const at = this.point(event);
      if (grip.drags) grip.site.at = at;
      else [this.centre, this.adjusted] = [this.centre.map((c, i) => c + grip.held[i] - at[i]), true];
      this.redraw();
    };
    node.onpointerup = (event) => {
      if (!grip || !event.isPrimary) return;
      if (!grip.moved) this.on.click(this.point(event), grip.site?.id);
      else if (grip.drags) this.on.drop(grip.site.id, this.point(event));
      grip = null;
    };
    node.onpointercancel = () => (grip = null);
    node.onpointerleave = (event) => (byId("tip").hidden ||= event.pointerType !== "touch");
    addEventListener("scroll", () => (byId("tip").hidden = true)); // a finger never leaves
    node.onkeydown = (event) => {
      if (!["Enter", " "].includes(event.key) || !siteOf(event)) return;
      event.preventDefault();
      this.on.select(siteOf(event).id);
    };
    node.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // the wheel alone scrolls the page
      event.preventDefault();
      this.zoom(Math.exp(-Math.max(-50, Math.min(event.deltaY, 50)) / 150), this.point(event));
    }, { passive: false });
    byId("zoom").onclick = ({ target }) => target.dataset.zoom && this.zoom(Number(target.dataset.zoom));
  }

  tip(event) {
    const [tip, box] = [byId("tip"), this.node.getBoundingClientRect()];
    tip.textContent = event.target.closest("[data-tip]")?.dataset.tip ?? "";
    tip.hidden = !tip.textContent;
    const [x, y] = [event.clientX - box.x, event.clientY - box.y];
    tip.style.left = `${Math.max(Math.min(x + 14, box.width - tip.offsetWidth - 4), 4)}px`;
    tip.style.top = `${y > box.height - 90 ? y - tip.offsetHeight - 14 : y + 18}px`;
  }
}
