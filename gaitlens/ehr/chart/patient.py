"""Whom a chart is about, in words."""

from gaitlens.ehr.resources import Element, Hint, Text
from gaitlens.ehr.terms import Resource


class _Name(Element):
    use: str = ""
    text: Text | None = None
    given: list[Text] = []
    family: Text | None = None


class _Patient(Element):
    name: Hint[list[_Name]] = []
    birthDate: Hint[Text | None] = None


def describe_patient(patient_id: str, found: Resource) -> str:
    """The id, after the name and birth date if `found` is that Patient."""
    is_theirs = (found.get("resourceType"), found.get("id")) == ("Patient", patient_id)
    patient = _Patient.model_validate(found if is_theirs else {})
    name = min(patient.name, key=lambda each: each.use not in ("official", "usual", ""), default=_Name())
    spelled = name.text or " ".join(filter(None, [*name.given, name.family]))
    born = patient.birthDate and f"born {patient.birthDate}"
    return ", ".join(filter(None, [spelled, born, f"Patient/{patient_id}"]))
