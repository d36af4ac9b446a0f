import pytest

from tests.web.clients import serving


@pytest.fixture
def service():
    with serving() as running:
        yield running
