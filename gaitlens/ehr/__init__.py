"""FHIR R4 resources and CDS Hooks cards, in and out. No HTTP."""
