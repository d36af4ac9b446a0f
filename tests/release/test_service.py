"""The service keeps the release's routes, metrics, records and exit statuses."""

import pytest

from tests.release.compare import assert_none
from tests.release.outputs import case_differences
from tests.release.records import each_case
from tests.release.service import observe_service


@pytest.mark.kafka
@each_case("service.json.gz")
def test_from_produce_to_reset(release, case, cli, rig):
    assert_none(case_differences(release, case, observe_service(cli, rig, release, case)))
