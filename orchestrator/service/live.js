// The live page: it follows the service slot by slot, and sends it changes.
const TOKEN = new URLSearchParams(location.search).get("token");
const KEPT_SLOTS = 360;
const panel = addPanel("");
const sky = add(byId("maps"), "canvas", { id: "sky", width: WIDTH, height: HEIGHT });
const charts = data.charts.map(([name, title, factor, mark]) => {
  const figure = add(byId("charts"), "figure"), caption = add(figure, "figcaption");
  const heading = add(caption, "span", { textContent: title });
  return { name, title, factor, mark, heading, value: add(caption, "b"), canvas: add(figure, "canvas", { width: 600, height: 190 }) };
});
let current, keys = {}, figures = [];

const pause = () => new Promise((wake) => setTimeout(wake, 2000));

async function ask(path, content) {
  const options = { headers: TOKEN ? { Authorization: `Bearer ${TOKEN}` } : {} };
  if (content) Object.assign(options, { method: "POST", body: JSON.stringify(content) });
  const response = await fetch(path, options);
  if (!response.ok) throw new Error(await response.text());
  return response.status === 204 ? null : response.json();
}

// It widens to hold each slot's throughput, and never narrows, so that colours keep their meaning.
function widenRange(slot) {
  const rates = Array.from(slot.server, (_, cell) => slot.kbps(cell)).filter((rate) => rate > 0).sort((a, b) => a - b);
  const [low, high] = rates.length ? [0.02, 0.98].map((share) => rates[Math.floor(share * rates.length)]) : [1, 10];
  const [oldLow, oldHigh] = data.range_kbps ?? [low, 2 * low];
  data.range_kbps = [Math.min(low, oldLow), Math.max(high, oldHigh)];
}

function draw() {
  if (!current) return drawMap(panel, {}, () => KEPT, []);
  const name = byId("layer").value, [slot] = shown;
  current.middles = middlesOf(slot);
  if (name === "users") {
    const users = scale("cividis", 1, Math.max(data.most_users, 2), "users in a cell");
    drawMap(panel, users, (cell) => (slot.users[cell] ? users.colour(slot.users[cell]) : KEPT), []);
  } else {
    drawSlot(panel, slot, layerOf(name, slot), []);
  }
  byId("when").value = `slot ${current.slot}, ${slot.satellites.length} satellites`;
  byId("maps").dataset.drawn = `${name} ${current.slot}`;
}

function drawSky() {
  const pen = sky.getContext("2d"), share = Math.min((performance.now() - current.began) / 1000 / data.slot_s, 1.2);
  const moved = ([id, name, lon, lat, endLon, endLat]) => {
    const eastward = ((endLon - lon + 540) % 360) - 180;
    return [id, name, lon + share * eastward, lat + share * (endLat - lat)];
  };
  const placed = [
    ...placeSatellites(current.satellites.map(moved), current.middles),
    ...placeSatellites(current.failed.map(moved), current.failed.map(() => [WIDTH / 2, HEIGHT / 2])).map((own) => ({ ...own, middle: null })),
  ];
  pen.clearRect(0, 0, WIDTH, HEIGHT);
  if (placed.length <= 100) {
    for (const { point, middle } of placed.filter((own) => own.middle)) {
      pen.beginPath();
      pen.moveTo(...point);
      pen.arc(...middle, 2, 0, 7);
      Object.assign(pen, { strokeStyle: "#000", lineWidth: 2 }).stroke();
    }
    drawNumbers(pen, placed);
  }
  drawSatellites(pen, placed, (id) => (current.failed.some(([down]) => down === id) ? "#000" : "#fff"));
}

// Each satellite's number goes on the first side of it where it is whole and covers no other, if there is such a side.
function drawNumbers(pen, placed) {
  const height = Math.max(WIDTH / 52, (10 * WIDTH) / sky.clientWidth), gap = 15;
  const taken = placed.map(({ point: [left, top] }) => [left - 10, top - 10, 20, 20]);
  const overlap = (a, b) => [0, 1].every((axis) => a[axis] < b[axis] + b[axis + 2] && b[axis] < a[axis] + a[axis + 2]);
  Object.assign(pen, { font: `bold ${height}px sans-serif`, textBaseline: "top", lineJoin: "round" });
  Object.assign(pen, { fillStyle: "#000", strokeStyle: "#fff", lineWidth: height / 4 });
  for (const { id, point: [left, top] } of placed) {
    const { width } = pen.measureText(id);
    const sides = [[gap, -height / 2], [-gap - width, -height / 2], [-width / 2, gap], [-width / 2, -gap - height]];
    const whole = sides.map(([right, down]) => [left + right, top + down, width, height])
      .filter((box) => box[0] >= 0 && box[1] >= 0 && box[0] + width <= WIDTH && box[1] + height <= HEIGHT);
    const box = whole.find((own) => !taken.some((other) => overlap(own, other))) ?? whole[0];
    if (!box) continue;
    taken.push(box);
    pen.strokeText(id, box[0], box[1]);
    pen.fillText(id, box[0], box[1]);
  }
}

const hasUnserved = (slot) => slot.served_fraction < 1;

function drawChart({ name, title, factor, mark, heading, value, canvas }) {
  const pen = canvas.getContext("2d"), [left, right, top, bottom] = [76, canvas.width - 10, 14, canvas.height - 34];
  const values = figures.map((slot) => slot[name] * factor), known = values.filter(Number.isFinite);
  const [first, last] = [figures[0].slot, Math.max(figures.at(-1).slot, figures[0].slot + 1)];
  const most = Math.max(...known, 0) || 1;
  heading.textContent = title + (figures.some(hasUnserved) ? mark : "");
  value.textContent = Number.isFinite(values.at(-1)) ? number(values.at(-1)) + (hasUnserved(figures.at(-1)) ? mark : "") : "-";
  pen.clearRect(0, 0, canvas.width, canvas.height);
  Object.assign(pen, { font: "21px sans-serif", textAlign: "right" });
  for (const [level, height] of [[most, top], [0, bottom]]) {
    Object.assign(pen, { fillStyle: "#dde1e7" }).fillRect(left, height, right - left, 2);
    Object.assign(pen, { fillStyle: "#475063" }).fillText(number(level), left - 8, height + 7);
  }
  pen.fillText(`slot ${last}`, right, canvas.height - 6);
  Object.assign(pen, { textAlign: "left" }).fillText(first, left, canvas.height - 6);
  Object.assign(pen, { strokeStyle: "#0072b2", fillStyle: "#0072b2", lineWidth: 3, lineJoin: "round" }).beginPath();
  values.forEach((level, n) => {
    if (!Number.isFinite(level)) return;
    const point = [left + ((figures[n].slot - first) / (last - first)) * (right - left), bottom - (level / most) * (bottom - top)];
    pen[Number.isFinite(values[n - 1]) ? "lineTo" : "moveTo"](...point);
    pen.fillRect(point[0] - 2, point[1] - 2, 5, 5);
  });
  pen.stroke();
}

function showStatus(status) {
  for (const input of byId("network").querySelectorAll("input")) {
    if (status.keys[input.name] !== keys[input.name]) input.value = status.keys[input.name];
  }
  keys = status.keys;
  byId("calm").disabled = !keys["demand.surge"].length;
  byId("events").replaceChildren();
  for (const event of status.events) {
    const { kind, start_s, end_s, ...rest } = event.keys, until = end_s === undefined ? "" : ` to ${end_s} s`;
    const item = add(byId("events"), "li", { textContent: `${[kind, ...Object.values(rest)].join(" ")}, from ${start_s} s${until} ` });
    add(item, "button", { textContent: "End", onclick: () => change("end", { number: event.number }, "The fault is over") });
  }
}

function offerSatellites(satellites) {
  const victim = byId("victim"), chosen = victim.value;
  if (document.activeElement === victim) return;
  victim.replaceChildren(...satellites.map(([id, name]) => new Option(name ? `${id} (${name})` : id, id)));
  if (satellites.some(([id]) => `${id}` === chosen)) victim.value = chosen;
}

async function change(path, content, what) {
  const said = byId("said");
  try {
    const { slot } = await ask(path, content);
    Object.assign(said, { className: "", textContent: `${what} from slot ${slot}.` });
    showStatus(await ask("status"));
  } catch (error) {
    Object.assign(said, { className: "warning", textContent: error.message });
  }
}

function onSubmit(id, act) {
  byId(id).onsubmit = (event) => {
    event.preventDefault();
    act(Object.fromEntries([...new FormData(event.target)].map(([name, value]) => [name, +value])));
  };
}

async function show(news) {
  const slot = await slotOf(data.runs[0], news);
  shown = [slot];
  current = { ...news, began: performance.now() - 1000 * news.age_s };
  figures = [...figures, ...news.figures].slice(-KEPT_SLOTS);
  widenRange(slot);
  draw();
  charts.forEach(drawChart);
  byId("footnote").hidden = !figures.some(hasUnserved);
  offerSatellites(news.satellites);
  showStatus(news.status);
}

async function follow() {
  for (;;) {
    try {
      if (!current) showStatus(await ask("status"));
      const news = await ask(`slot?after=${current?.slot ?? -1}`);
      if (news) await show(news);
      byId("trouble").hidden = true;
    } catch (error) {
      const textContent = error instanceof TypeError ? "The service does not answer. It may have stopped." : error.message;
      Object.assign(byId("trouble"), { hidden: false, textContent });
      await pause();
    }
  }
}

// Apart from `follow`, which hears nothing while no slot finishes, and which tells of a service that does not answer.
async function watchReadiness() {
  for (;;) {
    const { trouble } = await ask("status").catch(() => ({}));
    const banner = byId("unready"), text = trouble ? `Not ready: ${trouble}.` : "";
    if (banner.textContent !== text) Object.assign(banner, { hidden: !text, textContent: text });
    await pause();
  }
}

const place = byId("surge").elements;
[place.lat_deg.value, place.lon_deg.value] = data.busiest;
panel.canvas.onclick = (event) => {
  const [across, down] = pointed(event), cell = cellAt[Math.floor(down * HEIGHT) * WIDTH + Math.floor(across * WIDTH)];
  place.lat_deg.value = (view.north - down * (view.north - view.south)).toFixed(2);
  place.lon_deg.value = (((view.west + across * (view.east - view.west) + 540) % 360) - 180).toFixed(2);
  if (shown[0]?.server[cell] >= 0) byId("victim").value = shown[0].satellites[shown[0].server[cell]][0];
};
onSubmit("network", (values) => change("set", { keys: values }, "The network changes"));
onSubmit("surge", (surge) => change("set", { keys: { "demand.surge": [...keys["demand.surge"], surge] } }, "The surge starts"));
onSubmit("fail", () => {
  const satellite = Number.parseInt(byId("victim").value);
  change("start", { keys: { kind: "satellite", satellite } }, `Satellite ${satellite} is down`);
});
byId("calm").onclick = () => change("set", { keys: { "demand.surge": [] } }, "The surges are over");
byId("fail-controller").onclick = () => change("start", { keys: { kind: "controller" } }, "The controller is down");
byId("layer").oninput = draw;
setInterval(() => current && !document.hidden && drawSky(), 200);
openMaps().then(follow);
watchReadiness();
