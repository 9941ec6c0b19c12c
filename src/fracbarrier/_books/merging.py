"""A row's empty cells are filled from the market file, and the rows are grouped into batches."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fracbarrier._books.column import NUMBER, Column
from fracbarrier._books.market_file import MarketFile
from fracbarrier._books.rows import Rows
from fracbarrier._fields.catalogue import FIELDS, Type
from fracbarrier._fields.kinds import Choice, Flag
from fracbarrier._fields.trades import Trades, failed_rows
from fracbarrier._models.rules import DYNAMICS, model_fields, unused_fields
from fracbarrier._numerics.grouping import groups
from fracbarrier._numerics.types import Ints, Mask


@dataclass(frozen=True)
class Batch:
    """Trades that can be priced together, and their rising places in the book."""

    rows: Ints
    trades: Trades


def fill_from(market: MarketFile, rows: Rows) -> None:
    """Complete the rows' columns. A row takes only the keys that its model uses."""
    nobody = [""], np.zeros(rows.size, np.intp)
    underlyings, underlying = rows.names.get("underlying", nobody)
    counterparties, counterparty = rows.names.get("counterparty", nobody)
    # Names that the file lacks all get the same answer, however many there are.
    assets, asset = _known(market.underlying_named, underlyings, underlying)
    writers, writer = _known(market.counterparty_named, counterparties, counterparty)
    pairs, pair = (
        np.unique(writer * len(assets) + asset, return_inverse=True) if len(writers) > 1 else (None, asset)
    )
    entries = [
        market.fields_of(assets[k % len(assets)], writers[k // len(assets)])
        for k in (range(len(assets)) if pairs is None else pairs.tolist())
    ]
    names = {name for entry in entries for name in entry}
    offered = {name: Column.coded([entry.get(name) for entry in entries], pair) for name in names}
    for name in {"model", "short_rate.model"} & names:
        rows.columns[name] = rows.column(name).over(offered.pop(name))
    unused = _unused(rows)
    ignored = np.zeros(rows.size, bool)
    for name, column in offered.items():
        if name in ("hurst", "hurst2"):
            ignored |= column.given & ~rows.column("model").given
        column = column.without(unused[name]) if name in unused else column
        rows.columns[name] = rows.columns[name].over(column) if name in rows.columns else column
    rows.diagnose(
        ignored,
        "the market file gives hurst but no model, so black-scholes was used without it. Set model",
        "warning",
    )
    for name, unstated in rows.unstated.items():
        rows.diagnose(
            unstated & ~unused.get(name, np.False_),
            f"{name} is marked as not available. Give it, or empty the cell to take the default",
        )
    if "underlying" in rows.names:
        _check_underlyings(market, rows, (asset == 0) & np.array([bool(n) for n in underlyings])[underlying])
    if "counterparty" in rows.names:
        named = np.array([bool(name) for name in counterparties])[counterparty]
        rows.diagnose(
            named & (writer == 0) & ~rows.column("counterparty.assets").given,
            lambda row: (
                f"counterparty {counterparties[counterparty[row]]!r:.60} is not in the market file, "
                "so the trade is priced default-free"
            ),
            "warning",
        )


def _known(find: Any, texts: list[str], codes: Ints) -> tuple[list[str | None], Ints]:
    places: dict[str | None, int] = {None: 0}
    moved = np.array([places.setdefault(find(text), len(places)) for text in texts])
    return list(places), moved[codes]


def _unused(rows: Rows) -> dict[str, Mask]:
    """For each field of a noise or a short rate, the rows whose model lacks it."""
    model, unused = rows.column("model"), dict[str, Mask]()
    for name in DYNAMICS:
        if name in (*model.shared, "black-scholes"):
            chosen = model.holds(name) | ((name == "black-scholes") & ~model.given)
            for field in unused_fields(name):
                unused[field] = unused[field] | chosen if field in unused else chosen
    if "short_rate.model" in rows.columns:
        unused["short_rate.long_run"] = rows.columns["short_rate.model"].holds("hull-white")
    return unused


def _check_underlyings(market: MarketFile, rows: Rows, unknown: Mask) -> None:
    """An unknown underlying is only a label, but the cause of what is missing from an incomplete row."""
    if not (market.underlyings and unknown.any()):
        return
    texts, codes = rows.names["underlying"]
    model, missing = rows.column("model"), ~rows.column("spot").given
    for name in DYNAMICS:
        chosen = model.holds(name) | ((name == "black-scholes") & ~model.given)
        missing |= chosen & ~np.logical_and.reduce([rows.column(each).given for each in model_fields(name)])
    hints: dict[str, str] = {}

    def complaint(row: int) -> str:
        text = texts[codes[row]]
        if text not in hints:
            hints[text] = market.hint(text) if len(hints) < 100 else ""
        lacking = [
            n for n in ("spot", *model_fields(model.at(row) or "black-scholes")) if not rows.column(n).at(row)
        ]
        return (
            f"underlying {text!r:.60} is not in the market file, "
            f"and the row has no {' or '.join(lacking)}.{hints[text]}"
        )

    rows.diagnose(unknown & missing & (rows.column("type").numbers != Type.ZERO_COUPON_BOND), complaint)


def batches_of(rows: Rows) -> list[Batch]:
    """The rows that were read without an error, in batches that give the same fields."""
    columns = {name: rows.columns[name] for name in FIELDS if name in rows.columns}
    valid = np.flatnonzero(~failed_rows(rows.diagnostics, rows.size))
    batches = []
    for group in groups(valid, [column.kinds for column in columns.values()]):
        values: dict[str, Any] = {}
        for name, column in columns.items():
            if column.kinds[group[0]] == NUMBER:
                kind: Any = {Choice: np.int8, Flag: bool}.get(type(FIELDS[name]), np.float64)
                numbers = column.numbers if group.size == rows.size else column.numbers[group]
                values[name] = numbers.astype(kind)
            elif (shared := column.at(group[0])) is not None:
                values[name] = shared
        batches.append(Batch(group, Trades(group.size, values)))
    return batches
