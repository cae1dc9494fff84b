// The gateways on the report's maps. Each is a disc, of which a wedge shows its load.
const LOAD = "#d6006f";
const MOST_LABELLED = 12;
const HIGHEST_GBPS = data.runs.flatMap((run) => run.slots).reduce((most, slot) => Math.max(most, ...(slot.gateway_gbps ?? [])), 0);

// Each as { name, lon, lat, gbps }, the busiest first.
function gatewaysOf(run, position) {
  const loads = run.slots[position]?.gateway_gbps ?? [];
  return loads.map((gbps, n) => ({ ...run.gateways.sites[n], gbps })).sort((a, b) => b.gbps - a.gbps);
}

const isInView = ({ lon, lat }) => lon >= view.west && lon <= view.east && lat >= view.south && lat <= view.north;

function loadText(run, { name, gbps }) {
  const limit = run.gateways.limit_gbps;
  return `${name}: ${number(gbps)} Gbit/s${limit ? ` (${Math.round((100 * gbps) / limit)}%)` : ""}`;
}

function drawGateways(panel, run, gateways) {
  const pen = panel.canvas.getContext("2d"), inside = gateways.filter(isInView);
  const whole = run.gateways.limit_gbps ?? HIGHEST_GBPS, few = inside.length <= MOST_LABELLED;
  const radius = WIDTH / (few ? 50 : inside.length > 100 ? 140 : 80), top = -Math.PI / 2;
  for (const { lon, lat, gbps } of [...inside].reverse()) {
    pen.beginPath();
    pen.arc(x(lon), y(lat), radius, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: "#fff", strokeStyle: "#000", lineWidth: radius / 3 }).stroke();
    pen.fill();
    pen.beginPath();
    pen.moveTo(x(lon), y(lat));
    pen.arc(x(lon), y(lat), radius, top, top + (gbps && 2 * Math.PI * gbps / whole));
    Object.assign(pen, { fillStyle: LOAD }).fill();
  }
  for (const { lon, lat, gbps } of few ? inside : []) {
    const side = x(lon) > 0.85 * WIDTH ? -1 : 1, place = [number(gbps), x(lon) + 1.4 * side * radius, y(lat) + radius / 2];
    Object.assign(pen, { font: `bold ${WIDTH / 32}px sans-serif`, textAlign: side > 0 ? "left" : "right" });
    Object.assign(pen, { fillStyle: "#000", strokeStyle: "#fff", lineWidth: 6 }).strokeText(...place);
    pen.fillText(...place);
  }
  pen.textAlign = "left";
  panel.marks = inside.map((site) => ({ left: x(site.lon), top: y(site.lat), radius, text: `Gateway ${loadText(run, site)}` }));
  const key = add(panel.key, "div", { className: "gateways" });
  add(key, "span", { className: "swatch disc" }).style.background = `conic-gradient(${LOAD} 70%, #fff 0)`;
  key.append(`a gateway's load in Gbit/s; a full disc is ${run.gateways.limit_gbps ? "its limit" : "the highest"}, ${whole.toLocaleString("en", { maximumSignificantDigits: 6 })}. `);
  key.append(beyondTheEdge(run, gateways.filter((site) => !isInView(site))));
}

function beyondTheEdge(run, outside) {
  if (!outside.length) return "";
  const busy = outside.filter((site) => site.gbps > 0), total = busy.reduce((sum, site) => sum + site.gbps, 0);
  const named = busy.slice(0, 3).map((site) => loadText(run, site)).concat(busy.length > 3 ? `${busy.length - 3} more with traffic` : []);
  const load = busy.length ? `${number(total)} Gbit/s. ${named.join("; ")}` : "no traffic";
  return `Beyond the edge: ${counted(outside.length, "gateway")} with ${load}.`;
}
