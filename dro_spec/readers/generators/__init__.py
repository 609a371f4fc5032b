"""Seeded families of problems, each returned as a document in algebra."""

from dro_spec.readers.generators.relief_supply import RELIEF_SIZES, daskin, relief
from dro_spec.readers.generators.synthetic import newsvendor, simplices

__all__ = ["RELIEF_SIZES", "daskin", "newsvendor", "relief", "simplices"]
