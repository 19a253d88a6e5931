// An EHR on loopback, and TLS in front of GaitLens: node server.mjs SETTINGS_AS_JSON
import { createServer } from "node:http";
import { connect } from "node:net";
import { pipeline } from "node:stream";
import { json } from "node:stream/consumers";
import { createServer as createTlsServer } from "node:tls";
import { allOk, forbidden, getStatus, normalizeOperationOutcome, unauthorized } from "@medplum/core";
import { authorizationServer } from "./authorization.mjs";
import { ask } from "./store.mjs";

const { ports, token, client, certificate } = JSON.parse(process.argv[2]);
const issuer = `http://localhost:${ports.authorization}`;
const provider = authorizationServer({ issuer, audience: `http://localhost:${ports.fhir}/fhir`, client });
const configuration = {
  issuer,
  authorization_endpoint: `${issuer}/auth`,
  token_endpoint: `${issuer}/token`,
  code_challenge_methods_supported: ["S256"],
  capabilities: ["launch-ehr", "client-confidential-symmetric", "context-ehr-patient", "permission-patient", "permission-v2"],
};

async function answer(request) {
  const { method, url, headers } = request;
  // For the patient `unfiltered` it ignores that parameter, as a faulty server might.
  const path = url.replace(/^\/fhir/, "").replace("patient=Patient/unfiltered&", "") || "/";
  if (path === "/.well-known/smart-configuration") return [allOk, configuration];
  const bearer = headers.authorization?.replace("Bearer ", "");
  if (bearer !== token) {
    const granted = await provider.AccessToken.find(bearer);
    if (!granted) return [unauthorized];
    const [, kind, next] = path.match(/^\/(\w*)(.?)/);
    const needed = new RegExp(`patient/${kind}\\.\\w*${next === "/" ? "r" : "s"}`);
    if (method !== "GET" || !needed.test(granted.scope)) return [forbidden];
  }
  return ask(method, path, method === "POST" ? await json(request) : undefined);
}

const servers = {
  fhir: createServer(async (request, response) => {
    const [outcome, resource] = await answer(request).catch((error) => [normalizeOperationOutcome(error)]);
    response.writeHead(getStatus(outcome), { "Content-Type": "application/fhir+json" });
    response.end(JSON.stringify(resource ?? outcome));
  }),
  authorization: createServer(provider.callback()),
  tls: createTlsServer({ key: certificate, cert: certificate }, (socket) =>
    pipeline(socket, connect(ports.service, "127.0.0.1"), socket, () => {}),
  ),
};
for (const [name, server] of Object.entries(servers)) {
  await new Promise((listening) => server.listen(ports[name], "127.0.0.1", listening));
}
console.log("listening");
