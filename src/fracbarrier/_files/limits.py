"""How much a file may hold. Each limit is far above real use, and is checked before the memory is spent."""

from fracbarrier._fields.errors import InputError

MB = 2**20

STREAMED_BYTES = 65_536 * MB  # CSV and Parquet, which are read a chunk at a time
DOCUMENT_BYTES = 256 * MB  # JSON and XML, which are read whole
TOML_BYTES = 16 * MB
UNZIPPED_BYTES = 1_024 * MB  # a workbook, and the text in its cells
UNZIPPED_RATIO = 200  # of a workbook's size unzipped to zipped, once it is past 32 MB
PARQUET_ROWS = 1_000_000_000
DOCUMENT_CELLS = 25_000_000  # rows times columns of a sheet or of a JSON table
WHOLE_CELLS = 200_000_000  # of a chain or a history, which are held in memory
CHAIN_ROWS = 5_000_000
ROW_BYTES = 4 * MB
CELL_CHARACTERS = 1_000_000
COLUMNS = 2_000
DEPTH = 32  # of JSON, TOML and XML
XML_ELEMENTS = 10_000_000  # in a portfolio
TRADE_ELEMENTS = 200_000
XML_TAGS = 10_000
TITLE_ROWS = 100

# The size of a chunk, which has no effect on results.
CHUNK_BYTES = 8 * MB
CHUNK_CELLS = 2_000_000


def enforce(place: str, what: str, amount: float, limit: int, remedy: str) -> None:
    """Refuse an amount that is past its limit. `what` is a plural, such as `columns`."""
    if amount > limit:
        stated = f"{limit // MB:,} MB" if what == "bytes" else f"{limit:,} {what}"
        raise InputError(f"{place} is past the limit of {stated}. {remedy}")


def check_columns(name: str, count: int) -> None:
    enforce(name, "columns", count, COLUMNS, "Give one trade or observation a row")


def check_cell(name: str, characters: int) -> None:
    enforce(f"{name}: a cell", "characters", characters, CELL_CHARACTERS, "Shorten it")


def chunk_rows(columns: int) -> int:
    return max(CHUNK_CELLS // max(columns, 8), 1)
