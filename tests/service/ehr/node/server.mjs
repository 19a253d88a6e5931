// Medplum's router and in-memory store behind HTTP on loopback: node server.mjs PORT TOKEN
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import {
  getStatus,
  indexSearchParameterBundle,
  indexStructureDefinitionBundle,
  normalizeOperationOutcome,
  unauthorized,
  validateResource,
} from "@medplum/core";
import { readJson } from "@medplum/definitions";
import { FhirRouter, MemoryRepository, makeSimpleRequest } from "@medplum/fhir-router";

const [port, token] = process.argv.slice(2);
indexStructureDefinitionBundle(readJson("fhir/r4/profiles-types.json"));
indexStructureDefinitionBundle(readJson("fhir/r4/profiles-resources.json"));
indexSearchParameterBundle(readJson("fhir/r4/search-parameters.json"));
const router = new FhirRouter();
const repository = new MemoryRepository();

async function answer(request) {
  if (request.headers.authorization !== `Bearer ${token}`) return [unauthorized];
  const body = request.method === "POST" ? await json(request) : undefined;
  // The store itself checks nothing, so the profiles and their invariants are checked here.
  for (const resource of body?.entry?.map((entry) => entry.resource) ?? (body ? [body] : [])) {
    validateResource(resource);
  }
  return router.handleRequest(makeSimpleRequest(request.method, request.url.replace(/^\/fhir/, "") || "/", body), repository);
}

createServer(async (request, response) => {
  const [outcome, resource] = await answer(request).catch((error) => [normalizeOperationOutcome(error)]);
  response.writeHead(getStatus(outcome), { "Content-Type": "application/fhir+json" });
  response.end(JSON.stringify(resource ?? outcome));
}).listen(Number(port), "127.0.0.1", () => console.log("listening"));
