import time
from urllib.parse import quote

from lungwatch_host.db import patients
from tests.host.web.ward import listed
from tests.postgres import ON_BOTH_ENGINES

OKAFOR, CURLY, STRAIGHT = "Ben Okafor", "Siobhán O\u2019Brien", "D'Arcy, Lee"
HYPHEN, PARTS, LETTERS = "Anne-Marie Roux", "Eva de la Cruz", "Søren Łęka Weiß"
FOUND = {
    OKAFOR: ("Okafor, Ben", "okafor,ben", "B. Okafor", "B.Okafor", "Okafor - Ben", "(okafor)"),
    CURLY: ("O'Brien", "obrien", "O Brien", "O\u02bcBrien, Siobhan", "o\u00b4brien", "O`BRIEN"),
    STRAIGHT: ("D\u2019Arcy", "Lee Darcy", "lee\u00a0d\u2018arcy"),
    HYPHEN: ("anne marie", "annemarie", "Marie\u2011Anne", "Roux; Anne\u2013Marie"),
    PARTS: ("delacruz", "Cruz, Eva de la", "de-la-cruz"),
    LETTERS: ("soren leka weiss", "ŁĘKA", "Le\u0328ka"),
    "王 伟": ("王伟", "伟\uff0c王"),
    "Kim Rowe": ("R-7", "r7", "R\u20137", "rowe, r.7"),
    "Rita Ray": ("a17", "A/17"),
}


@ON_BOTH_ENGINES
def test_a_name_is_found_however_it_is_written(ward, nurse):
    references = {"Kim Rowe": "R-7", "Rita Ray": "A 17"}
    with ward.database.writing() as db:
        for name in FOUND:
            details = patients.Details(f"Simulated {name}", reference=references.get(name))
            patients.enrol_patient(db, details, time.time())
    for name, searches in FOUND.items():
        for search in searches:
            found = [row[0] for row in listed(nurse, f"?q={quote(search)}")]
            assert found == [f"Simulated {name}"], search
    for search in ("%", "_", ",", "\x00", "Okafor, Eva", "q-" * 2000):
        assert listed(nurse, f"?q={quote(search)}") == []
