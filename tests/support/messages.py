"""Invented HL7 messages and FHIR bundles. The patient's details are there to be searched for."""

import json

PRIVATE = ("Zyxwell", "Quillon", "Thimbleweed", "MRN77441")

NAME = "Zyxwell^Quillon"
NEGATIVE = "260415000^Not detected^SCT"


def segment(name, **fields):
    """`f3="x"` is field 3."""
    values = {int(key[1:]): value for key, value in fields.items()}
    return "|".join([name, *(values.get(n, "") for n in range(1, max(values) + 1))])


def _start(kind, sent, control, postal_code, county, patient="MRN77441", name=NAME, born=""):
    address = f"9 Thimbleweed Way^^Town^MA^{postal_code}^USA^H^^{county}"
    return [
        f"MSH|^~\\&|App|General^111^NPI|Us|Agency|{sent}||{kind}|{control}|P|2.5.1",
        segment("PID", f3=patient, f5=name, f7=born, f11="" if postal_code is None else address),
    ]


def adt(
    event="A04",
    visit="MRN77441_1",
    sent="202401051000",
    admitted="202401050930",
    diagnosis="J11.1^Influenza^I10",
    complaint="",
    postal_code="02130",
    county="",
    control="c1",
    recorded="",
    **person,
):
    lines = _start(f"ADT^{event}", sent, control, postal_code, county, **person)
    lines[1:1] = [segment("EVN", f2=recorded)] * bool(recorded)
    lines += [
        segment("PV1", f19=visit, f44=admitted),
        segment("OBX", f2="TX", f3="8661-1^^LN", f5=complaint, f11="F"),
        segment("DG1", f3=diagnosis),
    ]
    return "\r".join(lines) + "\r"


def merge(old, new="MRN77441", event="A40", old_visit="", visit=""):
    lines = _start(f"ADT^{event}", "202401061000", "c4", "02130", "", new)
    return "\r".join([*lines, segment("MRG", f1=old, f5=old_visit), segment("PV1", f19=visit), ""])


def oru(value="260373001^Detected^SCT", kind="CWE", status="F", flag="", sent="202401071000"):
    lines = _start("ORU^R01", sent, "c2", "02130", "")
    lines += [
        segment("OBR", f3="order-1", f7="20240105", f25="F"),
        segment("OBX", f2=kind, f3="34487-9^Influenza A RNA^LN", f5=value, f8=flag, f11=status),
    ]
    return "\r".join(lines) + "\r"


def result(
    value="260373001^Detected^SCT",
    sent="202401071000",
    filler="7001",
    placer="",
    specimen="",
    ordered="34487-9^^LN",
    test="34487-9^^LN",
    visit="",
    postal_code="02130",
    taken="20240105",
    status="F",
    changed="",
    **person,
):
    """An ORU message in which all that identifies it can be chosen."""
    lines = _start("ORU^R01", sent, "c3", postal_code, "", **person)
    lines += [
        segment("PV1", f19=visit),
        segment("OBR", f2=placer, f3=filler, f4=ordered, f7=taken, f22=changed, f25=status),
        *([segment("OBX", f2="CWE", f3=test, f5=value, f11=status)] if value else []),
        *([segment("SPM", f2=specimen)] if specimen else []),
    ]
    return "\r".join(lines) + "\r"


def concept(system, code):
    return {"coding": [{"system": system, "code": code}]}


def condition(status="confirmed", code="J11.1", **elements):
    return {
        "resourceType": "Condition",
        "id": "c1",
        "verificationStatus": concept("", status),
        "code": concept("http://hl7.org/fhir/sid/icd-10-cm", code),
        "onsetDateTime": "2024-01-05",
        "subject": {"reference": "Patient/p"},
    } | elements


def detected(finding="260373001", **elements):
    value = concept("http://snomed.info/sct", finding)
    return observation(valueCodeableConcept=value, **elements)


def deletion(url):
    return {"request": {"method": "DELETE", "url": url}}


def observation(**elements):
    return {
        "resourceType": "Observation",
        "id": "o1",
        "status": "final",
        "code": concept("http://loinc.org", "34487-9"),
        "effectiveDateTime": "2024-01-05T09:30:00Z",
        "subject": {"reference": "https://ehr.example/fhir/Patient/p/_history/2"},
    } | elements


def lines(*resources):
    """As a bulk export has them."""
    return "\n".join(map(json.dumps, resources))


def deleted(*urls, **elements):
    """A line of a bulk export's `deleted` file."""
    entries = [*map(deletion, urls)]
    return {"resourceType": "Bundle", "id": "b", "type": "transaction", "entry": entries} | elements


def bundle(*resources, address=None, **elements):
    patient = {
        "resourceType": "Patient",
        "id": "p",
        "identifier": [{"value": "MRN77441"}],
        "name": [{"family": "Zyxwell", "given": ["Quillon"]}],
        "address": address or [{"line": ["9 Thimbleweed Way"], "postalCode": "02130"}],
    }
    entries = [r if "request" in r else {"resource": r} for r in (patient, *resources)]
    return json.dumps({"resourceType": "Bundle", "entry": entries} | elements)
