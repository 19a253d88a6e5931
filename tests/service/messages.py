"""What an EHR would send."""

import base64

import numpy as np

from gaitlens.ehr.terms import CODE_SYSTEM
from tests.support import feet, simulated


def coded(code):
    return {"coding": [{"system": CODE_SYSTEM, "code": code}]}


def sampled(force, origin=-5.0, factor=0.01):
    """(samples, dimensions), interlaced."""
    data = " ".join(f"{datum:.6f}" for datum in ((force - origin) / factor).ravel())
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


def hook_request(*resources):
    def found(kind):
        entries = [{"resource": resource} for resource in resources if resource["resourceType"] == kind]
        return {"resourceType": "Bundle", "type": "searchset", "entry": entries} if entries else None

    return {
        "hook": "patient-view",
        "hookInstance": "5c1d4c7e-0c3e-4a55-9d57-1f0a6c1e2b90",
        "context": {"userId": "Practitioner/1", "patientId": "123"},
        "prefetch": {"observation": found("Observation"), "document": found("DocumentReference")},
    }
