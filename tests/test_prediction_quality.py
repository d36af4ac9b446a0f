"""On default settings, the library predicts public logs as well as the best tuned rating systems do."""

import pytest

from tests.support import prediction_cuts
from tests.support.prediction_cuts import library_chances, log_loss


@pytest.mark.parametrize(("read", "most"), [(prediction_cuts.football, 0.551), (prediction_cuts.nfl, 0.637)])
def test_the_defaults_predict_a_sport_from_its_own_past(data, read, most):
    cut = read(data)
    assert log_loss(cut, library_chances(cut)) <= most
