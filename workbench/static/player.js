// Playing a day back. The server gives each crew's way and each call's times; this draws a moment.

import { byId, svg } from "./dom.js";

// In the order of the states in simulation/operations/playback.py.
const STATES = [
  ["off", "off duty"], ["free", "free"], ["free", "free, and driving to where it will wait"],
  ["driving", "on the way to a call"], ["busy", "with a patient"], ["resting", "out of service"],
];
const LINGER_MIN = 8; // a call stays on the map for so long once it is reached

export class Player {
  constructor(atlas) {
    Object.assign(this, { atlas, day: null, minute: 0, playing: false });
    atlas.onView = () => this.draw();
    byId("play").onclick = () => this.play(!this.playing);
    byId("moment").oninput = ({ target }) => {
      this.minute = Number(target.value);
      this.draw();
    };
  }

  load(day) {
    this.day = day;
    const minutes = day.clock.length;
    byId("day").replaceChildren(...day.days.map(([value, text]) => new Option(text, value, false, value === day.day)));
    byId("caption").textContent = day.caption;
    byId("moment").max = minutes - 1;
    this.minute = Math.min(this.minute, minutes - 1);

    const top = Math.max(...day.free, ...day.waiting, 1) * 1.25;
    const filled = (name) => svg("path", {
      class: name, d: `M0,${top}${day[name].map((count, i) => `V${top - count}H${i + 1}`).join("")}V${top}`,
    });
    const ticks = day.calls.filter((call) => call.late !== null).map((call) => `M${call.late},0v${top / 6}`);
    const strip = byId("strip").firstElementChild;
    strip.setAttribute("viewBox", `0 0 ${minutes} ${top}`);
    strip.replaceChildren(filled("free"), filled("waiting"), svg("path", { class: "late", d: ticks.join("") }));

    for (const call of day.calls) {
      call.node = svg("g");
      call.node.append(svg("rect", { x: -7, y: -7, width: 14, height: 14, rx: 2 }), svg("text", {}, call.priority));
      const outcome = call.response === null ? "not scored, or never reached" : `simulated response ${call.response.toFixed(1)} min`;
      call.node.dataset.tip = `Priority ${call.priority} at ${day.clock[Math.floor(call.received)] ?? "the end of the day before"}: ${outcome}`;
    }
    for (const unit of day.units) unit.node = svg("circle", { r: 5.5 });
    this.atlas.moving.replaceChildren(...[...day.calls, ...day.units].map(({ node }) => node));
    this.draw();
  }

  close() {
    this.play(false);
    this.day = null;
    this.atlas.moving.replaceChildren();
  }

  play(playing) {
    this.playing = playing;
    byId("play").textContent = playing ? "Pause" : "Play";
    cancelAnimationFrame(this.frame);
    if (!playing) return;
    if (this.minute >= this.day.clock.length - 1) this.minute = 0;
    let last = null;
    const step = (now) => {
      const [end, seconds] = [this.day.clock.length - 1, Math.min((now - (last ?? now)) / 1000, 0.25)];
      [this.minute, last] = [Math.min(this.minute + seconds * byId("speed").value, end), now];
      this.draw();
      if (this.minute < end) this.frame = requestAnimationFrame(step);
      else this.play(false);
    };
    this.frame = requestAnimationFrame(step);
  }

  draw() {
    const { day, minute: now } = this;
    if (!day) return;
    const whole = Math.floor(now);
    byId("moment").value = now;
    byId("clock").textContent = day.clock[whole];
    for (const name of ["free", "busy", "waiting", "late"]) byId(`count-${name}`).textContent = day[name][whole];

    // Every size is read before anything is moved, so that the browser lays the page out once.
    const [[x0, y0], k] = [this.atlas.pixel([0, 0]), this.atlas.pxPerKm];
    const put = (node, name, [x, y], shift = 0) => {
      node.setAttribute("class", name);
      node.setAttribute("transform", `translate(${x0 + x * k + shift} ${y0 - y * k})`);
    };
    for (const call of day.calls) {
      const [late, reached] = [call.late !== null && now >= call.late, call.reached ?? Infinity];
      const queued = now >= call.ready && now < Math.min(call.sent ?? Infinity, reached);
      const over = now > reached + LINGER_MIN;
      const state = now < call.received || (over && !late) ? "off" : over ? "past" : queued ? "waiting" : "";
      put(call.node, `call ${state} ${late ? "late" : ""}`, call.at);
    }
    const standing = new Map(); // units at one place are drawn side by side
    for (const unit of day.units) {
      const i = Math.max(unit.time.findLastIndex((time) => time <= now), 0);
      const j = Math.min(i + 1, unit.time.length - 1);
      const part = (now - unit.time[i]) / (unit.time[j] - unit.time[i] || 1);
      const at = unit.at[i].map((from, axis) => from + part * (unit.at[j][axis] - from));
      const [state, words] = STATES[unit.state[i]];
      const beside = standing.get(String(at)) ?? 0;
      if (state !== "off") standing.set(String(at), beside + 1);
      put(unit.node, `unit ${state}`, at, 8 * beside);
      unit.node.dataset.tip = `${unit.name}: ${words}`;
    }
  }
}
