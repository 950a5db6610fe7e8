// The page holds the scenario and sends each edit to the server, which does all the computing.

import { byId, fill } from "./dom.js";
import { Atlas } from "./map.js";
import { Player } from "./player.js";

const HINTS = {
  add_station: "Click where the new station would stand.",
  add_post: "Click where a unit could wait. This switches cover on.",
  move: "Click its new place.",
};
const STORAGE_KEY = `emsplan ${document.title}`;

let sides = { scenario: null, before: null }; // null is the baseline
let shown = null; // the server's latest view
let site = "";
let tool = null;
let watching = false;
const [past, future, ticked] = [[], [], new Set()];

async function ask(path, body) {
  const request = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const answer = await fetch(path, request).then((response) => response.json()).catch(() => ({
    error: "The workbench does not answer. Start emsplan explore again, on the same port to keep this scenario.",
  }));
  if (answer.error) throw new Error(answer.error);
  return answer;
}

function say(text, fault = false) {
  Object.assign(byId("message"), { hidden: !text, className: fault ? "fault" : "" });
  byId("message").firstElementChild.textContent = text;
}

// Requests go one at a time, so that each edit builds on the one before.
let queue = Promise.resolve();
let pending = 0;
function enqueue(work) {
  say("");
  document.body.ariaBusy = String(++pending > 0);
  queue = queue.then(work).catch((error) => {
    say(error.message, true);
    if (shown) show(shown); // the controls go back to what still holds
  }).finally(() => (document.body.ariaBusy = String(--pending > 0)));
}

let filling = false;
function show(view) {
  filling = true; // taking a field out of the page fires its events
  fill(view.html);
  filling = false;
  for (const box of document.querySelectorAll("[data-tick]")) box.checked = ticked.has(box.dataset.tick);
  if (!view.map) return;
  byId("undo").disabled = !past.length;
  byId("redo").disabled = !future.length;
  atlas.showAreas(view.map, watching ? "demand" : document.querySelector("[name=layer]:checked").value);
  if (!watching) atlas.showSites(view.map.sites, site);
  setTool(tool);
}

// `remember` notes the sides that are left behind, for undo.
async function view(wanted, edit = null, remember = () => {}) {
  const found = await ask("view", { ...wanted, edit, site });
  const [old, now] = [sides, { scenario: found.scenario, before: wanted.before }];
  const changed = JSON.stringify(now) !== JSON.stringify(old);
  if (changed) remember(old);
  if (found.name !== null) byId("name").value = found.name;
  if (found.map.changed !== Boolean(shown?.map.changed) && !document.querySelector("[name=layer][value=demand]").checked) {
    document.querySelector(`[name=layer][value=${found.map.changed ? "change" : "after"}]`).checked = true;
  }
  [sides, site, shown] = [now, found.site, found];
  show(found);
  try {
    sessionStorage.setItem(STORAGE_KEY, JSON.stringify(sides));
  } catch {
    // With no room, only a reload loses the unsaved scenario.
  }
  if (changed && watching) await loadDay();
  if (now.before !== old.before) await sideBySide();
}

const pushUndo = (old) => {
  past.push(old);
  future.length = 0;
};
const apply = (edit) => enqueue(() => view(sides, edit, pushUndo));
const travel = (from, to) => enqueue(async () => {
  if (!from.length) return;
  await view(from.at(-1), null, (old) => to.push(old));
  from.pop();
  show(shown);
});
const select = (chosen) => enqueue(() => {
  site = chosen;
  return view(sides);
});

function setTool(chosen) {
  tool = chosen;
  for (const button of document.querySelectorAll("[data-tool]")) button.ariaPressed = String(button.dataset.tool === tool);
  Object.assign(byId("hint"), { hidden: !tool, textContent: HINTS[tool] ?? "" });
  byId("map").classList.toggle("aiming", Boolean(tool));
}

async function changeSaved(path, body) {
  const found = await ask(path, body);
  Object.assign(shown.html, found.html);
  show(found);
  const listed = [...document.querySelectorAll("[data-tick]")].map((box) => box.dataset.tick);
  for (const file of ticked) if (!listed.includes(file)) ticked.delete(file);
  await sideBySide();
  say(found.said);
}

async function sideBySide() {
  show(await ask("side-by-side", { before: sides.before, files: [...ticked] }));
}

async function download(body) {
  const { file, text, said } = await ask("roster", body);
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: file }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  say(said);
}

async function loadDay() {
  const day = await ask("playback", { scenario: sides[byId("side").value], day: byId("day").value || null });
  atlas.showSites(day.sites, site);
  player.load(day);
}

async function watch() {
  if (watching) player.close();
  else await loadDay();
  watching = !watching;
  byId("watch").ariaPressed = String(watching);
  byId("map").dataset.playing = watching ? "yes" : "";
  [byId("player").hidden, byId("legend").hidden] = [!watching, watching];
  byId("layers").inert = watching;
  show(shown);
  if (watching) player.play(true);
}

// A control names its edit in data-do, and the edit's subject in its other data.
function editOf(control) {
  const { do: action, site: subject, crew, field } = control.dataset;
  const value = control.type === "checkbox" ? String(control.checked) : control.value;
  return { do: action, site: subject, crew, field, value };
}

function commit({ target }) {
  if (filling || !target.dataset?.typing) return;
  delete target.dataset.typing;
  apply(editOf(target));
}

const atlas = new Atlas(await ask("ground"), {
  select,
  drop: (moved, [x, y]) => {
    site = moved;
    apply({ do: "move", site: moved, x, y });
  },
  click: ([x, y], hit) => {
    if (tool) apply({ do: tool, site, x, y });
    else if ((hit ?? "") !== site) select(hit ?? "");
    setTool(null);
  },
});
const player = new Player(atlas);

document.addEventListener("input", ({ target }) => {
  if (target.matches("input[data-do]:not([type=checkbox])")) target.dataset.typing = "yes";
});
document.addEventListener("focusout", commit);
document.addEventListener("keydown", (event) => {
  if (event.key === "Enter") commit(event);
  if (event.key === "Escape") setTool(null);
});
document.addEventListener("change", ({ target }) => {
  if (target.matches("select[data-do], [type=checkbox][data-do]")) apply(editOf(target));
  else if (target.id === "site") select(target.value);
  else if (target.name === "layer") atlas.showAreas(shown.map, target.value);
  else if (target.matches("#day, #side")) enqueue(loadDay);
  else if (target.dataset.tick) {
    ticked[target.checked ? "add" : "delete"](target.dataset.tick);
    enqueue(sideBySide);
  }
});
document.addEventListener("click", (event) => {
  const button = event.target.closest("button");
  const data = button?.dataset ?? {};
  if (data.do) apply(editOf(button));
  else if (button?.id === "done") select("");
  else if (data.tool) setTool(tool === data.tool ? null : data.tool);
  else if ("pin" in data) enqueue(() => view({ ...sides, before: sides[data.pin] ?? null }, null, pushUndo));
  else if (data.download) enqueue(() => download({ files: [data.download] }));
  else if (data.putAway) enqueue(() => changeSaved("put-away", { files: [data.putAway] }));
  if (data.tool || data.do === "open") byId("atlas").scrollIntoView({ block: "nearest" });
});
byId("undo").onclick = () => travel(past, future);
byId("redo").onclick = () => travel(future, past);
byId("watch").onclick = () => enqueue(watch);
byId("download").onclick = () => enqueue(() => download({ scenario: sides.scenario, name: byId("name").value }));
byId("message").lastElementChild.onclick = () => say("");
byId("save").onsubmit = (event) => {
  event.preventDefault();
  enqueue(() => changeSaved("save", { scenario: sides.scenario, name: byId("name").value }));
};

// A reload keeps the unsaved scenario, unless the service has changed so that it no longer fits.
enqueue(async () => {
  try {
    await view(JSON.parse(sessionStorage.getItem(STORAGE_KEY)) ?? sides);
  } catch (error) {
    await view(sides);
    throw error;
  }
});
