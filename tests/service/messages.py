"""What an EHR would send."""

import base64

import numpy as np

from gaitlens.ehr.terms import CODE_SYSTEM
from tests.support import feet, simulated


def coded(code):
    return {"coding": [{"system": CODE_SYSTEM, "code": code}]}


def sampled(force, origin=-5.0, factor=0.01):
    """(samples, dimensions), interlaced."""
    data = " ".join(f"{datum:.10g}" for datum in ((force - origin) / factor).ravel())
    return {"origin": {"value": origin}, "factor": factor, "period": 10, "dimensions": force.shape[1], "data": data}


def observation(content=None, patient="Patient/123", time="2026-03-01T10:00:00Z", one_each=False):
    forces = dict(zip(("force-left", "force-right"), feet(content), strict=True))
    if one_each:
        forces = {
            f"{code}-{i + 1}": each for code, force in forces.items() for i, each in enumerate(np.hsplit(force, 8))
        }
    return {
        "resourceType": "Observation",
        "status": "final",
        "code": coded("gait-recording"),
        "subject": {"reference": patient},
        "encounter": {"reference": "Encounter/7"},
        "effectiveDateTime": time,
        "component": [{"code": coded(code), "valueSampledData": sampled(force)} for code, force in forces.items()],
    }


def document_reference(content=None, patient="Patient/123", time="2026-03-01T10:00:00Z"):
    return {
        "resourceType": "DocumentReference",
        "status": "current",
        "type": coded("gait-recording"),
        "subject": {"reference": patient},
        "date": time,
        "content": [{"attachment": {"data": base64.b64encode(content or simulated()).decode()}}],
    }


def linked(url, **about):
    """A document as Epic and Oracle send it."""
    return document_reference(b"-", **about) | {"content": [{"attachment": {"contentType": "text/plain", "url": url}}]}


def binary(content=None, **more):
    data = base64.b64encode(content or simulated()).decode()
    return {"resourceType": "Binary", "contentType": "text/plain", "data": data, **more}


def elsewhere(group="parkinsonian", seed=0):
    """A simulated walk as a plain table of total forces, in a unit that shows no device."""
    left, right = (force.sum(axis=1) / 7.3 for force in feet(simulated(group, seed=seed)))
    rows = (f"{i / 100},{forces[0]:.3f},{forces[1]:.3f}" for i, forces in enumerate(zip(left, right, strict=True)))
    return "\n".join(["time,left,right", *rows]).encode()


def searchset(*resources, next_url=None):
    links = {"link": [{"relation": "next", "url": next_url}]} if next_url else {}
    entries = {"entry": [{"resource": resource} for resource in resources]} if resources else {}
    return {"resourceType": "Bundle", "type": "searchset", **links, **entries}


def within_parameters(resource, *more):
    return {"resourceType": "Parameters", "parameter": [{"name": "recording", "resource": resource}, *more]}


def hook_request(*resources, patient="123"):
    def found(kind):
        matching = [resource for resource in resources if resource["resourceType"] == kind]
        return searchset(*matching) if matching else None

    return {
        "hook": "patient-view",
        "hookInstance": "5c1d4c7e-0c3e-4a55-9d57-1f0a6c1e2b90",
        "context": {"userId": "Practitioner/1", "patientId": patient},
        "prefetch": {"observation": found("Observation"), "document": found("DocumentReference")},
    }
