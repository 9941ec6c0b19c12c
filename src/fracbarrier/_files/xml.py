"""XML read as a stream of events, within limits. A document type, and so any entity, is refused."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import NoReturn
from xml.parsers import expat

from fracbarrier._fields.errors import InputError
from fracbarrier._files import limits
from fracbarrier._files.source import Source

Start = Callable[[str, dict[str, str]], None]
End = Callable[[str, str], None]


class Scanner:
    """Calls `start(tag, attributes)` and `end(tag, text)`. Tags lose prefixes; only leaves have text."""

    def __init__(self, name: str, start: Start, end: End, encoding: str | None = None) -> None:
        self.name, self.parser = name, expat.ParserCreate(encoding)
        self.parts: list[str] = []
        self.depth = 0
        tags: dict[str, str] = {}
        parts, parser = self.parts, self.parser

        def opened(tag: str, attributes: dict[str, str]) -> None:
            self.depth += 1
            if self.depth > limits.DEPTH:
                limits.enforce(name, "levels of nesting", self.depth, limits.DEPTH, "Is it the right file?")
            if tag not in tags:
                limits.enforce(name, "kinds of element", len(tags), limits.XML_TAGS, "Is it the right file?")
                tags[tag] = tag.rpartition(":")[2]
            parts.clear()
            start(tags[tag], attributes)

        def closed(tag: str) -> None:
            self.depth -= 1
            text = "".join(parts)
            if len(text) > limits.CELL_CHARACTERS:
                limits.check_cell(name, len(text))
            parts.clear()
            end(tags[tag], text)

        def refuse(*details: object) -> NoReturn:
            raise InputError(f"{name} has a DOCTYPE. Entities are never expanded, so remove it")

        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = opened, closed
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = parts.append, refuse

    def feed(self, blocks: Iterable[bytes]) -> Iterator[None]:
        """Parse, and pause after each block."""
        fed = 0
        try:
            for block in blocks:
                self.parser.Parse(block)
                fed += len(block)
                # Expat counts bytes in a C long, which has 32 bits on some systems.
                waiting = (fed - self.parser.CurrentByteIndex) % 2**31 + sum(map(len, self.parts))
                limits.enforce(
                    f"{self.name}: an element", "bytes", waiting, 4 * limits.ROW_BYTES, "Shorten it"
                )
                yield
            self.parser.Parse(b"", True)
        except (expat.ExpatError, LookupError) as problem:
            raise InputError(f"{self.name} is not valid XML: {problem}") from None
        yield


@dataclass
class Record:
    """One element, flattened: the texts of its leaves by their paths, such as `BarrierData/Levels/Level`."""

    line: int
    attributes: dict[str, str]
    leaves: dict[str, list[str]] = field(default_factory=dict)


def records(source: Source, root: str, tag: str) -> Iterator[Record]:
    """The elements with a tag that are children of the root, or the root itself."""
    source.within(limits.DOCUMENT_BYTES)
    done: list[Record] = []
    path: list[str] = []
    record: Record | None = None
    total = before = base = 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal record, total, before, base
        path.append(name[:100])
        total += 1
        if record is None:
            if path not in ([root], [root, tag], [tag]):
                raise InputError(
                    f"{source.name} has <{name:.60}> where <{tag if path[1:] else root}> belongs"
                )
            if name == tag:
                record, before, base = Record(scanner.parser.CurrentLineNumber, attributes), total, len(path)
        elif total - before > limits.TRADE_ELEMENTS:
            place = f"{source.name}, line {record.line}"
            limits.enforce(place, "elements", total - before, limits.TRADE_ELEMENTS, "Remove that trade")

    def end(name: str, text: str) -> None:
        nonlocal record
        if record is not None and len(path) == base:
            done.append(record)
            record = None
        elif record is not None and (text := text.strip()):
            record.leaves.setdefault("/".join(path[base:]), []).append(text)
        path.pop()

    scanner = Scanner(source.name, start, end, "utf-8")
    blocks = source.blocks()
    top = next(blocks, b"").removeprefix(b"\xef\xbb\xbf")
    # Blank lines before the declaration are not XML, but people leave them.
    first, _, rest = top.partition(b"?>") if top.lstrip().startswith(b"<?xml") else (b"", b"", top)
    for _ in scanner.feed(chain([b"\n" * first.count(b"\n") + rest], blocks)):
        limits.enforce(source.name, "elements", total, limits.XML_ELEMENTS, "Split it")
        yield from done
        done.clear()
