"""A number as a flag or an argument gives it."""

import re

from fracbarrier._fields.kinds import Field, Number, tenor_years

_PLAIN_NUMBER = re.compile(
    r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|[-+]?inf|nan)\s*(%?)\s*", re.IGNORECASE
)


def plain_number(field: Field, text: str) -> float | None:
    """A number, a percentage or a tenor, or None if the text is none of these."""
    unit = field.unit if isinstance(field, Number) else "years"
    match = _PLAIN_NUMBER.fullmatch(text)
    if match and (not match[2] or unit == "fraction"):
        return float(match[1]) / (100.0 if match[2] else 1.0)
    return tenor_years(text) if unit == "years" else None
