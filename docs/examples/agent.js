// An on-board agent in Node.js. Satellites tell their rivals their load, and each cell takes a high one with little.
//   npm install @grpc/grpc-js @grpc/proto-loader apache-arrow
//   node agent.js path/to/remote_agent.proto 50051
const grpc = require("@grpc/grpc-js");
const loader = require("@grpc/proto-loader");
const { tableFromArrays, tableFromIPC, tableToIPC } = require("apache-arrow");

const [proto, port] = process.argv.slice(2);
const { RemoteAgent } = grpc.loadPackageDefinition(loader.loadSync(proto, { longs: Number, defaults: true })).fairbeam.v1;
const arrow = (columns) => Buffer.from(tableToIPC(tableFromArrays(columns), "stream"));
const agents = new Map();

function begin({ instance, id, problem, deadlineS }) {
  const links = tableFromIPC(problem.links).toArray().map((row) => row.toJSON());
  const load = links.reduce((sum, link) => sum + (link.own ? link.users : 0), 0);
  agents.set(instance, { links, problem, loads: new Map([[id, load]]) });
  return { send: [{ to: problem.rivals, topic: "load", body: arrow({ users: Float64Array.of(load) }) }], wakeAtS: [deadlineS - 1] };
}

function receive({ instance, message }) {
  agents.get(instance).loads.set(message.sender, tableFromIPC(message.body).getChild("users").get(0));
  return {};
}

function wake({ instance }) {
  const { links, problem, loads } = agents.get(instance);
  const offer = (link) => link.elevation_deg / (loads.get(Number(link.satellite)) ?? Infinity) ** 0.3;
  const best = new Map();
  for (const link of links) if (!best.has(link.cell) || offer(link) > offer(best.get(link.cell))) best.set(link.cell, link);
  const won = new Set([...best.values()].filter((link) => link.own));
  const users = [...won].reduce((sum, link) => sum + link.users, 0);
  const spare = problem.frames * problem.beams - won.size; // after one frame for each cell
  const share = (link) => Math.max(Math.min(1 + Math.floor((spare * link.users) / users), problem.frames), 0);
  return { transmit: arrow({ frames: Int32Array.from(links, (link) => (won.has(link) ? share(link) : 0)) }) };
}

const answering = (handler) => (call, respond) => respond(null, handler(call.request));
const server = new grpc.Server();
server.addService(RemoteAgent.service, { Begin: answering(begin), Receive: answering(receive), Wake: answering(wake) });
server.bindAsync(`127.0.0.1:${port}`, grpc.ServerCredentials.createInsecure(), () => console.log("listening"));
