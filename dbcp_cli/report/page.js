"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const map = byId("map"), svg = map.querySelector("svg"), tip = byId("tip");
const { width, height } = svg.viewBox.baseVal;
const strokes = [...svg.querySelectorAll(".bus, .wire")].map((path) => ({
  path, start: +path.getAttribute("stroke-width"), most: path.matches(".bus") ? 9 : 1.5,
}));
const whole = { x: 0, y: 0, zoom: 1 };
let view = whole, drawn = whole, redrawing, dragged;

// Redrawing a large network is slow, so while the view moves the last drawing is only stretched.
function show(next) {
  view = next;
  const pixels = (map.clientWidth / width) * view.zoom;
  const shift = `${(drawn.x - view.x) * pixels}px, ${(drawn.y - view.y) * pixels}px`;
  svg.style.transform = `translate(${shift}) scale(${view.zoom / drawn.zoom})`;
  tip.hidden = true;
  clearTimeout(redrawing);
  redrawing = setTimeout(redraw, data.x.length > 3000 ? 150 : 0);
}

function redraw() {
  drawn = view;
  svg.setAttribute("viewBox", `${view.x} ${view.y} ${width / view.zoom} ${height / view.zoom}`);
  svg.style.transform = "";
  svg.style.setProperty("--shrink", 1 / view.zoom);
  for (const { path, start, most } of strokes) {
    path.setAttribute("stroke-width", Math.min(start * Math.sqrt(view.zoom), Math.max(start, most)));
  }
}

// The place under a pointer, in the picture's units and as shares of the frame.
function place(event) {
  const box = map.getBoundingClientRect();
  const across = (event.clientX - box.left) / box.width, down = (event.clientY - box.top) / box.height;
  return { x: view.x + (across * width) / view.zoom, y: view.y + (down * height) / view.zoom, across, down };
}

function hold({ x, y, across, down }, zoom) {
  zoom = Math.min(Math.max(zoom, 1), 400);
  show({ x: x - (across * width) / zoom, y: y - (down * height) / zoom, zoom });
}

function zoomBy(factor) {
  const x = view.x + width / view.zoom / 2, y = view.y + height / view.zoom / 2;
  hold({ x, y, across: 0.5, down: 0.5 }, view.zoom * factor);
}

function goTo(x, y, lines) {
  const centre = { x, y, across: 0.5, down: 0.5 };
  hold(centre, Math.max(view.zoom, Math.sqrt(data.x.length) / 8, 2));
  explain(centre, lines);
  map.scrollIntoView({ block: "nearest" });
}

const power = (value) => value.toLocaleString("en", { maximumSignificantDigits: 5 }) + data.unit;
const busName = (bus) => data.id[bus] ?? "transformer";

function aboutBus(bus) {
  const figures = [["Generation", data.generation], ["Load", data.load], ["Shed", data.shed]];
  return [
    `Bus ${data.id[bus]} ${data.name[bus] ?? ""}`.trim(),
    `Island ${data.island[bus]}`,
    ...figures.filter(([, values]) => values[bus]).map(([name, values]) => `${name} ${power(values[bus])}`),
    ...(data.voltage[bus] ? [`Voltage ${data.voltage[bus]} pu after the split`] : []),
  ];
}

function aboutBranch(branch) {
  const from = data.source[branch], to = data.target[branch];
  return [
    `Branch ${busName(from)}-${busName(to)}`,
    data.island[from] === data.island[to] ? `Island ${data.island[from]}` : "To be opened",
    ...(data.loading[branch] ? [`Loaded to ${data.loading[branch]}% after the split`] : []),
    ...(data.flow.length ? [`Flow before the split ${power(data.flow[branch])}`] : []),
  ];
}

function nearest(count, distance, within) {
  let best = -1;
  for (let index = 0; index < count; index++) {
    const away = distance(index);
    if (away < within) [best, within] = [index, away];
  }
  return best;
}

function about({ x, y }) {
  const within = ((8 * width) / map.clientWidth / view.zoom) ** 2;
  const toBus = (bus) => (data.id[bus] === null ? Infinity : (data.x[bus] - x) ** 2 + (data.y[bus] - y) ** 2);
  const toBranch = (branch) => {
    const from = data.source[branch], to = data.target[branch];
    const dx = data.x[to] - data.x[from], dy = data.y[to] - data.y[from];
    const px = x - data.x[from], py = y - data.y[from];
    const along = Math.min(Math.max((px * dx + py * dy) / (dx * dx + dy * dy || 1), 0), 1);
    return (px - along * dx) ** 2 + (py - along * dy) ** 2;
  };
  const bus = nearest(data.x.length, toBus, within);
  if (bus >= 0) return aboutBus(bus);
  const branch = nearest(data.source.length, toBranch, within);
  return branch >= 0 ? aboutBranch(branch) : [];
}

function explain({ across, down }, lines) {
  tip.textContent = lines.join("\n");
  tip.hidden = !lines.length;
  const beside = (share, frame, own) => `${share * frame + (share > 0.5 ? -own - 12 : 12)}px`;
  tip.style.left = tip.style.top = 0;
  [tip.style.left, tip.style.top] = [
    beside(across, map.clientWidth, tip.offsetWidth), beside(down, map.clientHeight, tip.offsetHeight),
  ];
}

map.addEventListener("wheel", (event) => {
  if (view.zoom === 1 && event.deltaY > 0) return; // nothing to zoom out of: let the page scroll
  event.preventDefault();
  hold(place(event), view.zoom * (event.deltaY < 0 ? 1.3 : 1 / 1.3));
}, { passive: false });
map.addEventListener("pointerdown", (event) => {
  if (event.target.closest("#tools")) return;
  dragged = place(event);
  map.setPointerCapture(event.pointerId);
});
map.addEventListener("lostpointercapture", () => (dragged = null));
map.addEventListener("pointerleave", () => (tip.hidden = true));
map.addEventListener("pointermove", (event) => {
  const here = place(event);
  if (dragged) hold({ ...here, x: dragged.x, y: dragged.y }, view.zoom);
  else if (!event.target.closest("#tools")) explain(here, about(here));
});
byId("in").addEventListener("click", () => zoomBy(2));
byId("out").addEventListener("click", () => zoomBy(0.5));
byId("reset").addEventListener("click", () => show(whole));
byId("find").addEventListener("change", ({ target }) => {
  const wanted = target.value.trim();
  const bus = data.id.includes(wanted) ? data.id.indexOf(wanted) : data.name.indexOf(wanted || null);
  target.classList.toggle("unknown", bus < 0 && wanted !== "");
  if (bus >= 0) goTo(data.x[bus], data.y[bus], aboutBus(bus));
});
document.querySelectorAll(".cut tbody tr").forEach((row, index) => row.addEventListener("click", () => {
  const branch = data.cut[index], from = data.source[branch], to = data.target[branch];
  goTo((data.x[from] + data.x[to]) / 2, (data.y[from] + data.y[to]) / 2, aboutBranch(branch));
}));
