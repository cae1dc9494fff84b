// The report: a map for each run, and a slider for the slots.
let latest = 0;

async function draw() {
  const turn = ++latest, position = +byId("slot").value, name = byId("layer").value;
  const slots = await Promise.all(data.runs.map((run) => slotOf(run, run.slots[position])));
  if (turn !== latest) return;
  shown = slots;
  const any = slots.find(Boolean), users = scale("cividis", 1, Math.max(data.most_users, 2), "users in a cell");
  drawMap(panels.at(-1), { ...users, swatches: emptySwatch(any) }, (cell) => (any.users[cell] ? users.colour(any.users[cell]) : KEPT), []);
  slots.forEach((slot, n) => {
    if (!slot) return drawMap(panels[n], { label: "this run ends before this slot" }, null, []);
    drawSlot(panels[n], slot, layerOf(name, slot, slots[byId("base").value]), slot.satellites);
    if (data.runs[n].gateways) drawGateways(panels[n], data.runs[n], gatewaysOf(data.runs[n], position));
  });
  byId("base-label").hidden = name !== "difference";
  byId("when").value = `slot ${data.slots[position]}, ${+(data.slots[position] * data.slot_s).toFixed(2)} s`;
  byId("maps").dataset.drawn = `${name} ${data.slots[position]}`;
}

const panels = [...data.runs.map((run) => run.label), "Active users"].map(addPanel);
byId("maps").classList.toggle("large", panels.length < 3 || data.frame.aspect < 0.6);
data.runs.forEach((run, value) => add(byId("base"), "option", { textContent: run.label, value }));
byId("layer").querySelector("[value=difference]").disabled = data.runs.length < 2;
byId("slot").max = data.slots.length - 1;
openMaps().then(() => {
  for (const id of ["slot", "layer", "base"]) byId(id).oninput = draw;
});
