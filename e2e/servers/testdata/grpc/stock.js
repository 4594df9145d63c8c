// A gRPC service whose calls queue for a pool of workers. usage: node stock.js ADDRESS WORKERS MEAN_MS
const grpc = require('@grpc/grpc-js');
const loader = require('@grpc/proto-loader');
const { ReflectionService } = require('@grpc/reflection');

const [address, workers, mean] = process.argv.slice(2);
const definition = loader.loadSync('shop/v1/stock.proto', { includeDirs: [__dirname] });

const waiting = [];
let idle = Number(workers);

function dispatch() {
  while (idle > 0 && waiting.length > 0) {
    const answer = waiting.shift();
    idle--;
    setTimeout(() => {
      idle++;
      dispatch();
      answer();
    }, -mean * Math.log(1 - Math.random()));
  }
}

function check(call, respond) {
  const { itemId } = call.request;
  if (itemId === 'gone') return respond({ code: grpc.status.NOT_FOUND, details: 'no such item' });
  waiting.push(() => respond(null, { itemId, state: 'IN_STOCK', extraLabels: { aisle: '7' }, updated: { seconds: 86400 }, count: 3 }));
  dispatch();
}

const server = new grpc.Server();
server.addService(grpc.loadPackageDefinition(definition).shop.v1.Stock.service, { check });
new ReflectionService(definition).addToServer(server);
server.bindAsync(address, grpc.ServerCredentials.createInsecure(), (error) => {
  if (error) throw error;
});
