// An event loop that computes before and after a call. usage: node render.js PORT CPU_MS CALL_MS
const http = require("node:http");
const { call, compute } = require("./work");

const [port, cpuMs, callMs] = process.argv.slice(2).map(Number);
const server = http.createServer(async (_, response) => {
  compute(cpuMs / 2);
  await call(callMs);
  compute(cpuMs / 2);
  response.end("ok\n");
});
server.listen(port, "127.0.0.1").keepAliveTimeout = 0;
