"""Problem files: their schema, loading, overrides and expression language."""

from dro_spec.readers.spec.document import Document, read_document
from dro_spec.readers.spec.overrides import parse_value
from dro_spec.readers.spec.schema import problem_schema

__all__ = ["Document", "parse_value", "problem_schema", "read_document"]
