"""`fracbarrier example`: write out the files that ship in the package."""

from importlib.resources import files
from pathlib import Path

import click

from fracbarrier._fields.errors import InputError
from fracbarrier._fields.tables import printable
from fracbarrier._files.atomic import replacing

_FILES = {
    "book.csv": "a book of barrier and vanilla options",
    "market.toml": "its market: a rate curve, and a model for each underlying",
    "prices.csv": "a price history, for `hurst`",
    "chain.csv": "an option chain, for `calibrate`",
    "equity/book.csv": "options on one stock, with an American put among them",
    "equity/market.toml": "its dividends, and local volatility",
    "equity/surface.csv": "its implied volatilities",
    "fx/blotter.csv": "FX barriers and touches, as a desk books them",
    "fx/market.toml": "their smile, by delta",
}


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path), default=".")
@click.option("--force", is_flag=True, help="Replace files that have these names and other contents.")
def command(folder: Path, force: bool) -> None:
    """Write example books, market files, a price history and an option chain into FOLDER (default: here).

    The names and numbers in them are made up.
    """
    contents = {folder / name: (files("fracbarrier") / "_examples" / name).read_bytes() for name in _FILES}
    changed = [str(path) for path, data in contents.items() if path.exists() and path.read_bytes() != data]
    if changed and not force:
        raise InputError(f"{', '.join(changed)} would be overwritten. Give another folder, or --force")
    for (path, data), about in zip(contents.items(), _FILES.values(), strict=True):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_bytes(data)
        print(printable(f"{path}: {about}"))
    print(printable(f"Try: fracbarrier price {folder / 'book.csv'} --market {folder / 'market.toml'}"))
