// Medplum's router and in-memory store.
import { indexSearchParameterBundle, indexStructureDefinitionBundle, validateResource } from "@medplum/core";
import { readJson } from "@medplum/definitions";
import { FhirRouter, MemoryRepository, makeSimpleRequest } from "@medplum/fhir-router";

indexStructureDefinitionBundle(readJson("fhir/r4/profiles-types.json"));
indexStructureDefinitionBundle(readJson("fhir/r4/profiles-resources.json"));
indexSearchParameterBundle(readJson("fhir/r4/search-parameters.json"));
const router = new FhirRouter();
const repository = new MemoryRepository();

export function ask(method, path, body) {
  // The store itself checks nothing, so the profiles and their invariants are checked here.
  for (const resource of body?.entry?.map((entry) => entry.resource) ?? (body ? [body] : [])) {
    validateResource(resource);
  }
  return router.handleRequest(makeSimpleRequest(method, path, body), repository);
}
