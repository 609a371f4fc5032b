"""Files in SMPS, MPS and the LP format, read into problem documents."""

from dro_spec.smps.conversion import convert, listed_files
from dro_spec.smps.deterministic import convert_model

__all__ = ["convert", "convert_model", "listed_files"]
