"""FHIR R4: recordings in, transaction Bundles out."""
