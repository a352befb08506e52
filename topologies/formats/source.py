"""A file that is being read, and what a format has to say about itself."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from topologies.draft import Draft
from topologies.formats import documents, workbook, xml_tree
from topologies.formats.text import decode_text, numbered_lines, read_bytes

_BRACKETED_ROW = re.compile(r"""\s*[(\[{]+[^()\[\]{}:"']+[)\]}]+[,;]?\s*""")


@dataclass
class Source:
    """Each view of the file is made once, however many formats look at it."""

    path: Path
    options: dict[str, str]
    notices: list[str] = field(default_factory=list)
    hosts: str | None = None  # the caller's, which the option of that name outranks

    @property
    def extension(self) -> str:
        return self.path.suffix.lower()

    @property
    def forced(self) -> bool:
        """The user has named the format, so no other reading is in question."""
        return "format" in self.options

    @property
    def keeps_hosts(self) -> bool:
        """The user has asked for hosts=keep."""
        return self.options.get("hosts", self.hosts) == "keep"

    @cached_property
    def content(self) -> bytes:
        return read_bytes(self.path)

    @property
    def is_workbook(self) -> bool:
        return self.extension in workbook.EXTENSIONS

    @cached_property
    def text(self) -> str:
        if self.is_workbook:
            return workbook.sheet_as_text(self.content, self.options.get("sheet"), self.notices)
        return decode_text(self.content, self.options.get("encoding"), self.notices)

    @cached_property
    def opening(self) -> str:
        """The first lines, without indents, blank lines and comments."""
        lines = (line.strip() for line in self.text[:65_536].split("\n"))
        return "\n".join(line for line in lines if line and not line.startswith(("#", "//")))[:1000]

    def opens_with(self, pattern: str) -> bool:
        return bool(re.match(pattern, self.opening, re.IGNORECASE))

    @cached_property
    def is_yaml(self) -> bool:
        if self.extension in documents.YAML_EXTENSIONS:
            return True
        return self.extension not in (".json", *TABLE_EXTENSIONS) and documents.is_yaml(self.text)

    @property
    def is_document(self) -> bool:
        if self.extension in TABLE_EXTENSIONS:
            return False
        if self.extension in (".json", ".mn") or self.is_yaml:
            return True
        return self.opens_with(r"[{\[]") and not self.has_bracketed_rows

    @cached_property
    def has_bracketed_rows(self) -> bool:
        """Each line is one row in brackets, as numpy prints them and C and textbooks write them."""
        if not self.opens_with(r"[(\[{]"):
            return False
        lines = [line for _, line in numbered_lines(self.text) if not line.startswith("#")]
        return len(lines) > 1 and all(map(_BRACKETED_ROW.fullmatch, lines))

    @cached_property
    def table_text(self) -> str:
        """Without such brackets, and without the line in which Excel may name the delimiter."""
        if self.has_bracketed_rows:
            return re.sub(r"[)\]}][,;]?|[(\[{]", "", self.text)
        return re.sub(r"\Asep=.\n", "\n", self.text)

    @cached_property
    def document(self) -> object:
        """The lists and dictionaries of JSON or YAML."""
        return (documents.parse_yaml if self.is_yaml else documents.parse_json)(self.text)

    @cached_property
    def xml(self) -> xml_tree.Element:
        return xml_tree.parse_xml(self.text)


TABLE_EXTENSIONS = (".csv", ".tsv", *workbook.EXTENSIONS)
DOCUMENT_EXTENSIONS = (".json", *documents.YAML_EXTENSIONS)


@dataclass(frozen=True)
class Format:
    name: str  # as the option `format` takes it
    title: str  # as a message names it
    read: Callable[[Source], Draft]
    recognises: Callable[[Source], bool]
    extensions: tuple[str, ...] = ()
    options: tuple[str, ...] = ()
    companions: str = ""  # a pattern for the files beside it that are read too
