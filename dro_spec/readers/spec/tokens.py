"""Splitting an expression into numbers, names, quoted members and signs."""

import re
import unicodedata
from collections.abc import Iterator

from dro_spec.readers.spec import limits
from dro_spec.readers.spec.syntax import KEYWORDS, ExpressionError

# (kind, text, offset). The kind is "number", "name", "quoted", "end", or the sign or keyword itself.
Token = tuple[str, str, int]

# What a word processor or a typeset paper puts in place of a plain character. One for one, so offsets hold.
_TYPESET = {"-": "−–—‐‑‒－", "+": "＋", "*": "×·⋅∗∙", "/": "÷∕⁄", "'": "‘’", '"': "“”"}
_PLAIN = {ord(sign): plain for plain, signs in _TYPESET.items() for sign in signs}
_PLAIN |= dict.fromkeys((0x200B, 0x2060, 0xFEFF), " ")
_SPELLINGS = {"=": "==", "≠": "!=", "∈": "in", "∉": "not in"}
_SPELLINGS |= dict.fromkeys("≤⩽≦", "<=") | dict.fromkeys("≥⩾≧", ">=")

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?)
    |(?P<sign>\*\*|//|[<>=!]=|(?<![0-9.])%|%(?=[\w(])|[-+*/()\[\],<>=≠∈∉≤⩽≦≥⩾≧])
    |(?P<quoted>'[^']*'|"[^"]*")
    |(?P<name>[^\W\d](?:\w|[^\x00-\x7f\s≠∈∉≤⩽≦≥⩾≧])*)
    |(?P<stray>\S)""",
    re.VERBOSE,
)
_ADVICE = {
    "^": "write a power as **",
    "'": "the quote is never closed",
    '"': "the quote is never closed",
    "%": "write a percentage as a fraction, such as 0.05, and a remainder as 7 % 2",
    "{": "use round brackets",
    "#": "put comments outside the quotes",
}


def tokenize(text: str) -> Iterator[Token]:
    if len(text) > limits.EXPRESSION_CHARACTERS:
        advice = "use sets and sum(...), or the matrices form"
        raise ExpressionError(
            f"longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters; {advice}"
        )
    for match in _TOKEN.finditer(text if text.isascii() else text.translate(_PLAIN)):
        kind, word, at = str(match.lastgroup), match[0], match.start()
        if kind == "sign":
            kind = _SPELLINGS.get(word, word)
        elif kind == "quoted":
            word = text[at + 1 : match.end() - 1]
        elif kind == "name" and word.isidentifier():
            word = unicodedata.normalize("NFC", word)
            kind = word if word in KEYWORDS else kind
        elif kind != "number":
            advice = _ADVICE.get(word, "an expression holds numbers, names, + - * / and brackets")
            raise ExpressionError(f"unexpected {word!r}; {advice}", at)
        yield kind, word, at
    yield "end", "", len(text.rstrip())
