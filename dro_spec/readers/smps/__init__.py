"""Reads files in SMPS, MPS and the LP format into problem documents."""

from dro_spec.readers.smps.conversion import convert, listed_files
from dro_spec.readers.smps.deterministic import convert_model

__all__ = ["convert", "convert_model", "listed_files"]
