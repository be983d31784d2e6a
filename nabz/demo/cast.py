"""The demo's patients. None is a real person."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DemoPatient:
    name: str
    born: int
    sex: str
    conditions: str
    medication: str
    # One of `ecg.synthetic.RHYTHMS`.
    rhythm: str
    protocol: str = "store"
    history_days: int = 3


@dataclass(frozen=True)
class DemoClinic:
    name: str
    domain: str
    time_zone: str
    # The first has the patient account.
    patients: tuple[DemoPatient, ...]


CLINICS = (
    DemoClinic(
        "Demo Clinic North",
        "north.demo.example",
        "Europe/Berlin",
        (
            DemoPatient(
                "Demo Patient A", 1958, "female", "Palpitations", "", "ventricular_ectopy", "batch"
            ),
            DemoPatient(
                "Demo Patient B", 1949, "male", "Hypertension", "Ramipril", "paroxysmal_af", "batch"
            ),
            DemoPatient("Demo Patient C", 1941, "female", "Syncope", "", "bradycardia"),
            DemoPatient("Demo Patient D", 1984, "male", "", "", "sinus"),
        ),
    ),
    DemoClinic(
        "Demo Clinic South",
        "south.demo.example",
        "Asia/Tehran",
        (
            DemoPatient(
                "Demo Patient E", 1966, "male", "Palpitations", "", "atrial_ectopy", "batch"
            ),
        ),
    ),
)


def device_name(patient: DemoPatient) -> str:
    return f"Simulated sensor {patient.name[-1]}"
