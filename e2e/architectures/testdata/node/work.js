const { setTimeout } = require("node:timers/promises");

// call waits on another service, for half to one and a half times the mean.
exports.call = (meanMs) => setTimeout(meanMs * (0.5 + Math.random()));

// compute counts CPU time, so it makes no progress while the process is throttled.
exports.compute = (ms) => {
  const start = process.cpuUsage();
  for (let used = 0; used < 1000 * ms; ) {
    const { user, system } = process.cpuUsage(start);
    used = user + system;
  }
};

// draw is the number from 0 to 1 that decides a request's work: ?u= if given, or else random.
exports.draw = (request) => Number(request.query.u ?? Math.random());
