import pytest

from tests.triage.patient import Patient


@pytest.fixture
def patient(clinic):
    return Patient(clinic.database)
