import pytest


@pytest.fixture(autouse=True)
def with_recovery(recovery):
    """These numbers are chosen so that a first attempt may fail."""
