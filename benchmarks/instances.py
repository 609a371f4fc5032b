"""Problems, named by small JSON objects so that a run can be recognised again."""

from __future__ import annotations

from typing import Any

from benchmarks.harness import ROOT, Record

CASES = ROOT / "tests" / "cases"


def case(name: str, **ambiguity: Any) -> Record:
    return {"case": name, "ambiguity": ambiguity}


def generated(family: str, ambiguity: Record | None = None, **options: Any) -> Record:
    return {"family": family, "options": options, "ambiguity": ambiguity or {}}


def source(instance: Record) -> tuple[Any, Record]:
    """What to load, and its overrides."""
    overrides = {f"ambiguity.{key}": value for key, value in instance["ambiguity"].items()}
    if "case" in instance:
        return CASES / f"{instance['case']}.toml", overrides
    from dro_spec import generators

    return getattr(generators, instance["family"])(**instance["options"]), overrides
