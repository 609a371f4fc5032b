import pytest


@pytest.fixture
def no_recovery(monkeypatch):
    """A second attempt would hide a fault of the first."""
    monkeypatch.setattr(
        "dro_spec.driver.run.Run._in_fractions", lambda *_: pytest.fail("the first way failed")
    )
