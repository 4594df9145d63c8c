// Express on a PostgreSQL pool. usage: node shop.js PORT DATABASE_URL POOL_SIZE
const express = require("express");
const { Pool } = require("pg");
const { call, draw } = require("./work");

const [port, connectionString, size] = process.argv.slice(2);
const pool = new Pool({ connectionString, max: Number(size), idleTimeoutMillis: 0 });
const query = (ms) => pool.query("SELECT pg_sleep($1)", [ms / 1000]);
const app = express();

// Two queries, between two calls to other services.
app.get("/orders", async (request, response) => {
  await call(10);
  await query(1 + 4 * draw(request));
  await query(4);
  await call(10);
  response.json({ orders: [] });
});

// The cache holds 70% of the items, and the rest take a slow query.
const items = 1000;
const cache = new Map(Array.from({ length: 0.7 * items }, (_, id) => [id, { id }]));
app.get("/item", async (request, response) => {
  const id = Math.floor(items * draw(request));
  await call(3);
  response.json(cache.get(id) ?? (await query(25)).rows[0]);
});

app.listen(Number(port), "127.0.0.1").keepAliveTimeout = 0;
