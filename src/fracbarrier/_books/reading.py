"""What a command or a caller says about how a book is to be read."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from fracbarrier._files.spelling import Spelling


@dataclass(frozen=True)
class Reading:
    """`settings` are keys of a market file, as text. They win over the file, but not over a row's cell.

    `keep` names other columns that the caller reads itself, which are never taken for misspellings.
    """

    settings: Mapping[str, str] = field(default_factory=dict)
    spelling: Spelling = field(default_factory=Spelling)
    keep: tuple[str, ...] = ()
