"""Three independent checks of a FHIR R4 resource, and what CDS Hooks 2.0 asks of a card."""

import gzip
import json
from functools import cache
from importlib import import_module

import jsonschema
from fhir.resources.R4B import get_fhir_model_class

from tests.support import DATA, need


@cache
def _definitions():
    path = DATA / "fhir" / "r4.schema.json.gz"
    need(path.is_file(), f"needs HL7's R4 JSON schema at {path}")
    return json.loads(gzip.decompress(path.read_bytes()))["definitions"]


def values_in(node):
    """Every (key, value) at any depth."""
    for key, value in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        yield key, value
        yield from values_in(value)


def assert_valid(resource):
    kind = resource["resourceType"]
    get_fhir_model_class(kind).model_validate(resource)
    getattr(import_module(f"fhirclient.models.{kind.lower()}"), kind)(resource, strict=True)
    assert not [key for key, value in values_in(resource) if value in (None, "", [], {})]
    # Trying each entry against all 146 resource types would be slow, so each is checked as its own.
    definitions = _definitions() | {"ResourceList": {}}
    for each in [resource, *(entry["resource"] for entry in resource.get("entry", []))]:
        schema = {"$ref": f"#/definitions/{each['resourceType']}", "definitions": definitions}
        jsonschema.Draft6Validator(schema).validate(each)


def assert_valid_card(card):
    assert len(card["summary"]) < 140
    assert (card["indicator"] in ("info", "warning", "critical"), bool(card["source"]["label"])) == (True, True)
    assert all(value for _, value in values_in(card))
    assert all(set(link) == {"label", "url", "type"} for link in card.get("links", []))
    for suggestion in card.get("suggestions", []):
        assert card["selectionBehavior"] in ("at-most-one", "any")
        assert all((card["uuid"], suggestion["uuid"], suggestion["label"]))
        assert all(set(action) == {"type", "description", "resource"} for action in suggestion["actions"])


def resources_in(bundle, kind):
    return [entry["resource"] for entry in bundle["entry"] if entry["resource"]["resourceType"] == kind]
