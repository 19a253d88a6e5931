"""An assessment -> a transaction Bundle that a FHIR server can store as it is, any number of times."""

import json
import re
import uuid
from dataclasses import dataclass

from gaitlens.ehr import ProbabilityScale
from gaitlens.ehr.resources import Period, Reference
from gaitlens.ehr.terms import CONCEPTS, IDENTIFIER_SYSTEM, UCUM, UCUM_CODES, Resource, concept
from gaitlens.errors import RefusalError
from gaitlens.explain.wording import updated_odds
from gaitlens.runtime.pipeline import Assessed
from gaitlens.runtime.results import Assessment, Diagnosis, ModelDiagnosis

PATIENT_REFERENCE = re.compile(
    r"(?P<base>https?://[!-~]{1,500}/)?Patient/(?P<id>[A-Za-z0-9.-]{1,64})(/_history/[A-Za-z0-9.-]+)?"
)
_TOP_RULES = 3
_TOP_SHAP = 5
_GAIT_UNITS = {
    "stride_time_s": "s",
    "cadence_steps_per_min": "steps/min",
    "swing_time_left_s": "s",
    "swing_time_right_s": "s",
    "swing_pct": "%",
    "stride_time_cv_pct": "%",
    "swing_time_cv_pct": "%",
    "swing_asymmetry_pct": "%",
}
_HL7 = "http://terminology.hl7.org/CodeSystem"
_PARKINSONS = {"system": "http://snomed.info/sct", "code": "49049000", "display": "Parkinson's disease"}


@dataclass(frozen=True)
class Context:
    """Whom, which visit and when a recording is about."""

    subject: Reference | None = None
    encounter: Reference | None = None
    time: Period | str | None = None

    def about(self) -> Resource:
        fields = {
            name: _carried(name, value) for name, value in (("subject", self.subject), ("encounter", self.encounter))
        }
        return {name: value for name, value in fields.items() if value}

    def when(self, stem: str) -> Resource:
        if isinstance(self.time, Period):
            return {f"{stem}Period": period} if (period := self.time.json_object()) else {}
        return {f"{stem}DateTime": self.time} if self.time else {}


def patient_context(patient: str | None) -> Context:
    """From a reference such as Patient/123, or a bare id."""
    if patient is None:
        return Context()
    reference = patient if "/" in patient else f"Patient/{patient}"
    if not PATIENT_REFERENCE.fullmatch(reference):
        raise RefusalError("bad_option", "The patient must be a FHIR reference such as Patient/123.")
    return Context(Reference(reference=reference))


def to_bundle(assessed: Assessed, context: Context, probability_scale: ProbabilityScale = "fraction") -> Resource:
    result, diagnosis = assessed.assessment, assessed.assessment.require_diagnosis()
    explained = sorted(
        (name, bool(model.rules or model.filters), bool(model.shap)) for name, model in diagnosis.models.items()
    )
    origin = [
        result.recording.sha256,
        result.bundle.sha256,
        result.gait.strides,
        diagnosis.pretest_probability,
        explained,
    ]
    seed = json.dumps([*origin, context.about(), context.when("")])
    entries: list[Resource] = []

    def add(key: str, resource: Resource) -> Resource:
        # One Device stands for the bundle, whoever was assessed with it.
        value = str(
            uuid.uuid5(
                uuid.NAMESPACE_URL, f"{IDENTIFIER_SYSTEM}:{result.bundle.sha256 if key == 'device' else seed}:{key}"
            )
        )
        request = {
            "method": "POST",
            "url": resource["resourceType"],
            "ifNoneExist": f"identifier={IDENTIFIER_SYSTEM}|{value}",
        }
        resource = {**resource, "identifier": [{"system": IDENTIFIER_SYSTEM, "value": value}]}
        entries.append({"fullUrl": f"urn:uuid:{value}", "resource": resource, "request": request})
        return {"reference": f"urn:uuid:{value}"}

    device = add("device", _device(result))
    shared = {"status": "preliminary", **context.about(), **context.when("effective")}
    exam = [{"coding": [{"system": f"{_HL7}/observation-category", "code": "exam"}]}]
    observations = [
        add(
            code,
            {
                "resourceType": "Observation",
                **shared,
                "category": exam,
                "code": concept(code),
                "device": device,
                **content,
            },
        )
        for code, content in _observations(assessed, diagnosis).items()
    ]
    notes = [warning.message for warning in result.warnings if warning.message not in diagnosis.summary]
    report = {
        "resourceType": "DiagnosticReport",
        **shared,
        "code": concept("gait-assessment"),
        "result": observations,
        "conclusion": " ".join([diagnosis.summary, *notes, diagnosis.limits, result.notice]),
        "conclusionCode": [concept(diagnosis.label)],
    }
    risk = _risk(result, diagnosis, context, probability_scale)
    add("risk", risk | {"basis": [add("report", report)], "performer": device})
    return {"resourceType": "Bundle", "type": "transaction", "entry": entries}


def _carried(name: str, reference: Reference | None) -> Resource | None:
    carried = {key: value for key, value in reference.json_object().items() if value} if reference else {}
    if carried.get("reference", "").startswith(("#", "urn:")):
        if "identifier" not in carried:
            message = f"The {name} points inside the sender's message, which a server cannot resolve. Use its id."
            raise RefusalError("bad_resource", message)
        del carried["reference"]
    return carried


def _quantity(value: float, unit: str = "") -> Resource:
    return {"value": value, "unit": unit or "1", "system": UCUM, "code": UCUM_CODES[unit]}


def _measured(value: float, unit: str, low: float, high: float) -> Resource:
    healthy = {
        "low": _quantity(low, unit),
        "high": _quantity(high, unit),
        "text": "5th to 95th percentile of healthy controls",
    }
    return {"valueQuantity": _quantity(value, unit), "referenceRange": [healthy]}


def _observations(assessed: Assessed, diagnosis: Diagnosis) -> dict[str, Resource]:
    result, healthy = assessed.assessment, assessed.spec.healthy
    slowest_s, quickest_s = healthy.ranges["stride_time_s"][::-1]
    ranges = healthy.ranges | {
        "cadence_steps_per_min": (120 / slowest_s, 120 / quickest_s),
        **dict.fromkeys(("swing_time_left_s", "swing_time_right_s"), healthy.ranges["swing_time_s"]),
    }
    percentiles = healthy.similarity_percentiles
    return {
        "hoehn-yahr-stage": _stage(result),
        "similarity": _measured(result.similarity.score, "", percentiles[5], percentiles[95]),
        **{name: _measured(getattr(result.gait, name), unit, *ranges[name]) for name, unit in _GAIT_UNITS.items()},
        **{name: _model(model) for name, model in diagnosis.models.items()},
    }


def _stage(result: Assessment) -> Resource:
    severity = result.severity
    if severity is None or severity.probabilities is None:
        absent = {"coding": [{"system": f"{_HL7}/data-absent-reason", "code": "not-applicable"}]}
        return {"dataAbsentReason": absent | {"text": (severity and severity.reason) or "Not asked for."}}
    components = [
        *(
            {"code": concept(f"stage-{stage}", f"Probability of stage {stage}"), "valueQuantity": _quantity(chance)}
            for stage, chance in severity.probabilities.items()
        ),
        *(
            {"code": concept("plausible-stage"), "valueCodeableConcept": concept(f"stage-{stage:g}")}
            for stage in severity.plausible_stages
        ),
    ]
    return {
        "valueCodeableConcept": concept(f"stage-{severity.stage:g}"),
        "component": components,
        "note": [{"text": severity.limits}],
    }


def _model(model: ModelDiagnosis) -> Resource:
    components: list[Resource] = [
        {
            "code": concept("rule", rule.text),
            "valueRange": {"low": _quantity(rule.firing_lower), "high": _quantity(rule.firing_upper)},
        }
        for rule in (model.rules or [])[:_TOP_RULES]
    ]
    for each in model.filters or []:
        if each.top:
            text = f"Energy at the {each.place} (sensor {each.sensor}), {each.low_hz:.1f} to {each.high_hz:.1f} Hz"
            beside = {"text": f"Representatives: healthy {each.healthy_energy:.3g}, patient {each.patient_energy:.3g}"}
            components.append(
                {"code": concept("filter", text), "valueQuantity": _quantity(each.energy), "referenceRange": [beside]}
            )
    if model.shap:
        components.append({"code": concept("shap-base"), "valueQuantity": _quantity(model.shap.base_value)})
        for name, value in model.shap.largest(_TOP_SHAP):
            code = concept("shap", f"SHAP value of {CONCEPTS[name]}")
            code["coding"] += concept(name)["coding"]
            components.append({"code": code, "valueQuantity": _quantity(value)})
    return {"valueQuantity": _quantity(model.probability), **({"component": components} if components else {})}


def _risk(result: Assessment, diagnosis: Diagnosis, context: Context, scale: ProbabilityScale) -> Resource:
    prediction: Resource = {"outcome": {"coding": [_PARKINSONS]}, "qualitativeRisk": concept(diagnosis.label)}
    rationale = list(diagnosis.reasons)
    if diagnosis.probability is not None:
        prediction["probabilityDecimal"] = diagnosis.probability * (100 if scale == "percent" else 1)
        meaning = "a percentage" if scale == "percent" else "a fraction from 0 to 1, not a percentage"
        rationale += [f"probabilityDecimal is {meaning}.", diagnosis.prior]
        rationale.append(f"The likelihood ratio is {diagnosis.likelihood_ratio:.3g}.")
    if diagnosis.pretest_probability and diagnosis.posttest_probability is not None:
        rationale.append(updated_odds(diagnosis.pretest_probability, diagnosis.posttest_probability))
    return {
        "resourceType": "RiskAssessment",
        "status": "preliminary",
        "code": concept("gait-assessment"),
        "subject": {"display": "Not identified"},  # R4 requires one
        **context.about(),
        **context.when("occurrence"),
        "prediction": [prediction | {"rationale": " ".join(rationale)}],
        "note": [{"text": f"{diagnosis.limits} {result.notice}"}],
    }


def _device(result: Assessment) -> Resource:
    versions = {"bundle": result.bundle.version, "bundle SHA-256": result.bundle.sha256}
    return {
        "resourceType": "Device",
        "deviceName": [{"name": f"GaitLens bundle {result.bundle.tag or result.bundle.version}", "type": "model-name"}],
        "type": {"text": "Research software"},
        "version": [{"type": {"text": kind}, "value": value} for kind, value in versions.items()],
    }
