import pytest

import lungwatch
from tests.flow_data import quiet_breathing
from tests.spirometry_data import blow, recorded


@pytest.fixture(scope="session")
def results(well, wheezy):
    """One of each kind that can show itself."""
    baseline = lungwatch.enrol(well, prototypes={"obstructed": wheezy})
    return {
        "report": lungwatch.analyze(wheezy, baseline=baseline),
        "pattern": lungwatch.analyze_flow(quiet_breathing(), rate_hz=50),
        "spirometry": lungwatch.analyze_spirometry(-60 * recorded(blow()), rate_hz=100),
        "comparison": lungwatch.compare(wheezy, well),
        "baseline": baseline,
    }
