import pytest


@pytest.fixture
def no_recovery(monkeypatch):
    """A second attempt would hide a fault of the first."""
    monkeypatch.setattr("dro_spec.driver.run.sizes_at", lambda *_: pytest.fail("the first attempt failed"))
    monkeypatch.setattr("dro_spec.driver.vertex_run.VertexRun._in_fractions", lambda *_: None)
