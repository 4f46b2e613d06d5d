// Two oracles in plain Node.js, with no dependency.
//
//   node oracle.mjs [port]            serves them. With ORACLE_SECRET set (whsec_ and base64), calls must be signed.
//   node oracle.mjs work NAME QUEUE   fetches calls for one of them from CUTPLANE_URL, with CUTPLANE_API_KEY.
import { createHmac, timingSafeEqual } from "node:crypto";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";

const oracles = new Map([
  // Kind "separation": the ball around the origin, whose radius comes from the job's context.
  [
    "/ball",
    ({ x, context }) => {
      const radius = context?.radius ?? 1;
      const norm = Math.hypot(...x);
      if (norm <= radius) return { feasible: true };
      return { feasible: false, cuts: [{ a: x.map((entry) => entry / norm), b: radius }] };
    },
  ],

  // Kind "subgradient": the 1-norm distance to (1, 1, ...).
  [
    "/distance",
    ({ x }) => ({
      value: x.reduce((sum, entry) => sum + Math.abs(entry - 1), 0),
      subgradient: x.map((entry) => Math.sign(entry - 1)),
    }),
  ],
]);

async function compute(oracle, call) {
  if (!call.queries) return oracle(call);
  return { answers: await Promise.all(call.queries.map((query) => oracle({ context: call.context, ...query }))) };
}

/** A secret of clean base64 needs only decoding. The rest is the protocol's rule for other text. */
function signingKey(secret) {
  const text = secret.replace(/^whsec_/, "").replace(/[^A-Za-z0-9+/=]/g, "");
  let digits = "";
  for (const [, run, padding] of text.matchAll(/([^=]*)(=*)/g)) {
    digits += run;
    if (digits.length % 4 >= 2 && (digits.length % 4) + padding.length >= 4) break;
  }
  const decodes = digits && digits.length % 4 !== 1 && !/[^\x00-\x7f]/.test(secret);
  return decodes ? Buffer.from(digits, "base64") : Buffer.from(secret);
}

function isSigned(headers, body, secret) {
  const { "webhook-id": id, "webhook-timestamp": timestamp, "webhook-signature": signature = "" } = headers;
  const key = signingKey(secret);
  const digest = createHmac("sha256", key).update(`${id}.${timestamp}.`).update(body).digest("base64");
  const [expected, given] = [Buffer.from(`v1,${digest}`), Buffer.from(signature)];
  const isRecent = Math.abs(Date.now() / 1000 - Number(timestamp)) < 300;
  return isRecent && given.length === expected.length && timingSafeEqual(given, expected);
}

async function answer(request) {
  const oracle = oracles.get(request.url);
  const body = await buffer(request);
  const secret = process.env.ORACLE_SECRET;
  if (!oracle) return [404, { detail: `try ${[...oracles.keys()].join(" or ")}` }];
  if (secret && !isSigned(request.headers, body, secret)) return [401, { detail: "bad signature" }];
  return [200, await compute(oracle, JSON.parse(body))];
}

function serve(port) {
  const server = createServer(async (request, response) => {
    // A 4xx fails the job at once and shows this detail; a 5xx would be retried.
    const [status, reply] = await answer(request).catch((error) => [422, { detail: String(error) }]);
    response.statusCode = status;
    response.setHeader("Content-Type", "application/json");
    response.end(JSON.stringify(reply));
  });
  server.listen(port, "127.0.0.1", () => console.log(`Listening on http://127.0.0.1:${server.address().port}`));
}

/** One request to the service, repeated through any outage. */
async function send(method, path, content) {
  const { CUTPLANE_URL: url = "http://127.0.0.1:8000", CUTPLANE_API_KEY: key } = process.env;
  const options = { method, headers: key ? { Authorization: `Bearer ${key}` } : {}, body: JSON.stringify(content) };
  for (;;) {
    try {
      const response = await fetch(`${url}/v1/${path}`, options);
      if (response.status < 500) return [response.status, response.status === 204 ? null : await response.json()];
    } catch (error) {
      console.error(`Waiting for the service: ${error.cause ?? error}`);
    }
    await sleep(1000);
  }
}

async function work(name, queue) {
  const oracle = oracles.get(`/${name}`);
  if (!oracle || !queue) throw new Error("usage: node oracle.mjs work ball|distance QUEUE");
  console.log(`Taking calls from ${queue}`);
  for (;;) {
    const [status, call] = await send("POST", `queues/${queue}/take?wait=30`);
    if (status === 204) continue;
    if (status !== 200) throw new Error(call.detail);
    const path = `jobs/${call.job_id}/calls/${call.call}`;
    // This timer runs only while the oracle awaits something, so do long work in a child process or a worker thread.
    const renewal = setInterval(() => send("POST", `${path}/renew`), 1000 * Math.min(call.lease_seconds / 4, 30));
    try {
      const [verdict, problem] = await send("PUT", path, await compute(oracle, call));
      if (verdict === 413 || verdict === 422) throw new Error(problem.detail);
    } catch (error) {
      await send("POST", `${path}/error`, { message: String(error) });
    } finally {
      clearInterval(renewal);
    }
  }
}

const [first, ...rest] = process.argv.slice(2);
if (first === "work") await work(...rest);
else serve(Number(first ?? 9000));
