// The maps of the report and of the live page, each of which adds its own `draw`.
// Cells are painted once into an index of pixels, which every map and the pointer then look up.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const WIDTH = data.frame.aspect < 0.6 ? 1440 : 900;
const HEIGHT = Math.round(WIDTH * data.frame.aspect);
const rgb = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
const NO_SERVICE = rgb(data.no_service), OUT_OF_REACH = rgb("#9aa0a8"), KEPT = rgb("#dde5ee"), MOVED = rgb("#0072b2");
// Paul Tol's muted colours, made for colour-blind readers.
const SERVERS = "332288 88ccee 44aa99 117733 999933 ddcc77 cc6677 882255 aa4499".split(" ").map((hex) => rgb("#" + hex));
// Even steps along Matplotlib's colour maps of these names. PuOr is from ColorBrewer, by Cynthia Brewer.
const PALETTES = {
  viridis: "440154 482475 414487 355f8d 2a788e 21918c 22a884 44bf70 7ad151 bddf26 fde725",
  cividis: "00224e 083370 35456c 4f576c 666970 7d7c78 948e77 aea371 c8b866 e5cf52 fee838",
  PuOr: "7f3b08 b25706 e08214 fcb761 fee0b6 f6f6f7 d8daeb b1aad1 8073ac 532687 2d004b",
};
const TRIANGLE = [[0, -1], [1, 0.7], [-1, 0.7]], ARROWHEAD = [[1.5, 0], [-1.2, 1.1], [-0.4, 0], [-1.2, -1.1]];
const EDGE = 16; // pixels from the map's edge to an arrowhead's middle
const number = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

let view = data.frame, shapes, cellAt, shown = [];
const x = (lon) => ((lon - view.west) / (view.east - view.west)) * WIDTH;
const y = (lat) => ((view.north - lat) / (view.north - view.south)) * HEIGHT;

async function unpack(text) {
  const packed = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = planes.length / 4, bytes = new Uint8Array(planes.length);
  for (let n = 0; n < count; n++) for (let b = 0; b < 4; b++) bytes[4 * n + b] = planes[b * count + n];
  const values = new Float32Array(bytes.buffer);
  return Array.from({ length: count / data.cells }, (_, n) => values.subarray(n * data.cells, (n + 1) * data.cells));
}

function cornersOf(cell) {
  const half = shapes.length / 2;
  return [shapes.slice(0, half), shapes.slice(half)].map((columns) => columns.map((column) => column[cell]));
}

function indexPixels() {
  cellAt = new Int32Array(WIDTH * HEIGHT).fill(-1);
  for (let cell = 0; cell < data.cells; cell++) {
    const [lons, lats] = cornersOf(cell), xs = lons.map(x), ys = lats.map(y);
    const top = Math.min(...ys), bottom = Math.max(...ys);
    for (let row = Math.max(Math.round(top), 0); row < Math.min(Math.round(bottom), HEIGHT); row++) {
      const crossings = [];
      for (let a = 0, b = xs.length - 1; a < xs.length; b = a++) {
        if (ys[a] < row + 0.5 !== ys[b] < row + 0.5) crossings.push(xs[a] + ((row + 0.5 - ys[a]) / (ys[b] - ys[a])) * (xs[b] - xs[a]));
      }
      const from = Math.max(Math.round(Math.min(...crossings)), 0), to = Math.min(Math.round(Math.max(...crossings)), WIDTH);
      if (from < to) cellAt.fill(cell, row * WIDTH + from, row * WIDTH + to);
    }
    // A cell smaller than a pixel still shows.
    const column = Math.floor((Math.min(...xs) + Math.max(...xs)) / 2), row = Math.floor((top + bottom) / 2);
    if (column >= 0 && column < WIDTH && row >= 0 && row < HEIGHT) cellAt[row * WIDTH + column] = cell;
  }
}

async function slotOf(run, stored) {
  if (!stored) return null;
  const [server, frames, rate, handover, users] = await unpack(stored.columns);
  const offered = (cell) => (rate[cell] * frames[cell]) / (run.frames * Math.max(users[cell], 1));
  const kbps = (cell) => 1000 * Math.min(offered(cell), run.user_mbps ?? Infinity);
  return { server, frames, rate, handover, users, kbps, satellites: stored.satellites };
}

function scale(name, low, high, label) {
  const stops = PALETTES[name].split(" ").map((hex) => rgb("#" + hex)), last = 6 * (stops.length - 1);
  const palette = Array.from({ length: last + 1 }, (_, n) => {
    const [below, above] = [stops[Math.floor(n / 6)], stops[Math.ceil(n / 6)]];
    return below.map((value, channel) => Math.round(value + ((n % 6) / 6) * (above[channel] - value)));
  });
  const step = (value) => Math.round((last * Math.log(value / low)) / Math.log(high / low)) || 0;
  const ticks = [0, 0.25, 0.5, 0.75, 1].map((share) => number(low * (high / low) ** share));
  return { palette, ticks, label, colour: (value) => palette[Math.min(Math.max(step(value), 0), last)] };
}

// A layer is a key, and a colour for each served cell.
function layerOf(name, slot, base) {
  const swatches = [[NO_SERVICE, "unserved"], [OUT_OF_REACH, "out of reach"]];
  if (name === "satellite") {
    return { label: "colours repeat", swatches, of: (cell) => SERVERS[slot.satellites[slot.server[cell]][0] % SERVERS.length] };
  }
  if (name === "handover") {
    return { swatches: [[MOVED, "handover"], [KEPT, "none, or no user"], ...swatches], of: (cell) => (slot.handover[cell] ? MOVED : KEPT) };
  }
  if (name === "difference") {
    const ratio = scale("PuOr", 0.25, 4, `times the throughput of ${data.runs[byId("base").value].label}`);
    const black = [0, 0, 0]; // the usual orange is on this scale
    return { ...ratio, unserved: black, swatches: [[black, "unserved"]], of: (cell) => (base ? ratio.colour(slot.kbps(cell) / base.kbps(cell)) : OUT_OF_REACH) };
  }
  const rates = scale("viridis", ...data.range_kbps, "kbit/s for each user");
  return { ...rates, swatches, of: (cell) => rates.colour(slot.kbps(cell)) };
}

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function drawKey(key, layer) {
  key.replaceChildren();
  if (layer.palette) {
    add(key, "div", { className: "bar" }).style.background = `linear-gradient(to right, ${layer.palette.map((c) => `rgb(${c})`)})`;
    const ticks = add(key, "div", { className: "ticks" });
    for (const textContent of layer.ticks) add(ticks, "span", { textContent });
  }
  key.append(layer.label ?? "");
  for (const [colour, text] of layer.swatches ?? []) {
    const entry = add(key, "span", { className: "entry" });
    add(entry, "span", { className: "swatch" }).style.background = `rgb(${colour})`;
    entry.append(text);
  }
}

function drawGraticule(pen) {
  const step = [0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60].find((size) => (view.east - view.west) / size < 8);
  const label = (value, sides) => `${+Math.abs(value).toFixed(1)}°${sides[+(value < 0)]}`;
  Object.assign(pen, { font: `${WIDTH / 42}px sans-serif`, fillStyle: "#1c2330", strokeStyle: "#ffffffcc", lineWidth: 4 });
  const write = (text, left, top) => { pen.strokeText(text, left, top); pen.fillText(text, left, top); };
  for (let lon = Math.ceil(view.west / step) * step; lon < view.east; lon += step) {
    pen.fillRect(x(lon), HEIGHT - 14, 2, 14);
    write(label(lon > 180 ? lon - 360 : lon, "EW"), x(lon) + 5, HEIGHT - 6);
  }
  for (let lat = Math.ceil(view.south / step) * step; lat < view.north; lat += step) {
    if (y(lat) > HEIGHT - WIDTH / 30) continue;
    pen.fillRect(0, y(lat), 14, 2);
    write(label(lat, "NS"), 4, y(lat) - 5);
  }
}

// For each of a slot's satellites, the middle of its cells that are in view, in pixels, or null if it has none there.
function middlesOf(slot) {
  const sums = slot.satellites.map(() => [0, 0, 0]);
  for (let n = 0; n < cellAt.length; n++) {
    const server = cellAt[n] < 0 ? -1 : slot.server[cellAt[n]];
    if (server < 0) continue;
    const sum = sums[server];
    sum[0] += n % WIDTH;
    sum[1] += Math.floor(n / WIDTH);
    sum[2]++;
  }
  return sums.map(([left, top, count]) => (count ? [left / count, top / count] : null));
}

// Where each satellite is drawn. One beyond the edge is put on the edge, on the way from its middle, with the `heading`
// in which it lies; if it has no middle, it is left out.
function placeSatellites(satellites, middles) {
  return satellites.flatMap(([id, , lon, lat], n) => {
    const point = [x(lon), y(lat)], sizes = [WIDTH, HEIGHT], middle = middles[n];
    if (point.every((at, axis) => at >= 0 && at <= sizes[axis])) return [{ id, point, middle }];
    if (!middle) return [];
    const way = point.map((at, axis) => at - middle[axis]);
    const share = Math.min(...way.map((step, axis) => (step ? ((step > 0) * sizes[axis] - middle[axis]) / step : 1)));
    const onEdge = way.map((step, axis) => Math.min(Math.max(middle[axis] + share * step, EDGE), sizes[axis] - EDGE));
    return [{ id, point: onEdge, middle, heading: Math.atan2(way[1], way[0]) }];
  });
}

function drawSatellites(pen, placed, fillOf = () => "#fff") {
  const size = placed.length > 100 ? 4 : 10;
  for (const { id, point, heading } of placed) {
    pen.save();
    pen.translate(...point);
    pen.rotate(heading ?? 0);
    pen.beginPath();
    for (const [right, down] of heading === undefined ? TRIANGLE : ARROWHEAD) pen.lineTo(size * right, size * down);
    pen.closePath();
    Object.assign(pen, { fillStyle: fillOf(id), strokeStyle: "#000", lineWidth: size / 5 }).fill();
    pen.stroke();
    pen.restore();
  }
}

function drawMap(panel, layer, colourOf, placed) {
  const pen = panel.canvas.getContext("2d"), image = pen.createImageData(WIDTH, HEIGHT);
  const pixels = new Uint32Array(image.data.buffer), colours = new Uint32Array(data.cells);
  for (let cell = 0; colourOf && cell < data.cells; cell++) {
    const [red, green, blue] = colourOf(cell);
    colours[cell] = (255 << 24) | (blue << 16) | (green << 8) | red;
  }
  for (let n = 0; n < pixels.length; n++) pixels[n] = cellAt[n] < 0 ? 0 : colours[cellAt[n]];
  pen.putImageData(image, 0, 0);
  pen.beginPath();
  for (const line of data.borders) {
    for (let n = 0; n < line.length; n += 2) pen[n ? "lineTo" : "moveTo"](x(line[n]), y(line[n + 1]));
  }
  Object.assign(pen, { strokeStyle: "#222", lineWidth: 1.2, lineJoin: "round" }).stroke();
  drawSatellites(pen, placed);
  drawGraticule(pen);
  drawKey(panel.key, layer);
  panel.marks = [];
}

const emptySwatch = (slot) => (slot.users.includes(0) ? [[KEPT, "no user"]] : []);

function drawSlot(panel, slot, layer, satellites) {
  const unserved = (cell) => (slot.server[cell] < -1 ? OUT_OF_REACH : layer.unserved ?? NO_SERVICE);
  const colourOf = (cell) => (!slot.users[cell] ? KEPT : slot.server[cell] >= 0 ? layer.of(cell) : unserved(cell));
  const isInKey = layer.swatches.some(([colour]) => colour === KEPT);
  const placed = satellites.length ? placeSatellites(satellites, middlesOf(slot)) : [];
  drawMap(panel, { ...layer, swatches: [...layer.swatches, ...(isInKey ? [] : emptySwatch(slot))] }, colourOf, placed);
}

function describe(cell) {
  const [lon, lat] = cornersOf(cell).map((values) => (Math.min(...values) + Math.max(...values)) / 2);
  const users = counted(shown.find(Boolean).users[cell], "user");
  const lines = [`Cell ${cell} at ${lat.toFixed(3)},${(lon > 180 ? lon - 360 : lon).toFixed(3)}: ${users}`];
  shown.forEach((slot, n) => {
    if (!slot) return;
    let text = !slot.users[cell] ? "nobody to serve" : slot.server[cell] < -1 ? "out of reach" : "unserved";
    if (slot.server[cell] >= 0) {
      const [id, name] = slot.satellites[slot.server[cell]];
      text = `${number(slot.kbps(cell))} kbit/s, ${counted(slot.frames[cell], "frame")} at ${number(slot.rate[cell])} Mbit/s`;
      if (data.runs[n].backhaul) text += " after backhaul";
      text += `\n    ${slot.handover[cell] ? "handed to" : "from"} satellite ${id}${name ? ` (${name})` : ""}`;
    }
    lines.push(`${data.runs[n].label}: ${text}`);
  });
  return lines.join("\n");
}

function pointed(event) {
  const box = event.target.getBoundingClientRect(), within = (share) => Math.min(Math.max(share, 0), 0.9999);
  return [within((event.clientX - box.left) / box.width), within((event.clientY - box.top) / box.height)];
}

// A panel's marks are what is drawn over its cells, each with a text of its own.
function hover(event, marks) {
  const [across, down] = pointed(event), tip = byId("tip");
  const cell = shown.length ? cellAt[Math.floor(down * HEIGHT) * WIDTH + Math.floor(across * WIDTH)] : -1;
  const near = marks.filter(({ left, top, radius }) => Math.hypot(left - across * WIDTH, top - down * HEIGHT) <= radius);
  tip.textContent = [...near.map(({ text }) => text), ...(cell < 0 ? [] : [describe(cell)])].join("\n");
  tip.hidden = !tip.textContent;
  tip.style.left = `${Math.max(Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20), 0)}px`;
  tip.style.top = `${event.clientY + (event.clientY + tip.offsetHeight + 20 < innerHeight ? 16 : -16 - tip.offsetHeight)}px`;
}

function look(frame) {
  view = frame;
  byId("whole").hidden = view === data.frame;
  indexPixels();
  return draw();
}

function zoom(event) {
  const [across, down] = pointed(event), width = view.east - view.west, height = view.north - view.south;
  const west = view.west + (across * width) / 2, north = view.north - (down * height) / 2;
  look({ west, east: west + width / 2, north, south: north - height / 2 });
}

function addPanel(textContent) {
  const figure = add(byId("maps"), "figure");
  add(figure, "figcaption", { textContent });
  const canvas = add(figure, "canvas", { width: WIDTH, height: HEIGHT, ondblclick: zoom });
  canvas.onmouseleave = () => (byId("tip").hidden = true);
  const panel = { canvas, key: add(figure, "div", { className: "key" }), marks: [] };
  canvas.onmousemove = (event) => hover(event, panel.marks);
  return panel;
}

async function openMaps() {
  shapes = await unpack(data.shapes);
  byId("whole").onclick = () => look(data.frame);
  return look(data.frame);
}
