"""What a manuscript has besides a report's blocks: headings, and numbers for its tables and figures."""

from dataclasses import dataclass

from analysis.report.blocks import Paragraph, Picture, Table


@dataclass(frozen=True)
class Heading:
    """Level 0 is the document's title."""

    text: str
    level: int = 1
    starts_page: bool = False


@dataclass(frozen=True)
class Numbered:
    """A table or a figure under its number, such as "2" or "S1". The block's caption follows the `title`."""

    number: str
    topic: str
    title: str
    block: Table | Picture

    @property
    def kind(self) -> str:
        return "Table" if isinstance(self.block, Table) else "Figure"

    @property
    def reference(self) -> str:
        """How the text calls it."""
        return f"{self.kind} {self.number}"

    @property
    def file_stem(self) -> str:
        return f"{self.kind.lower()}_{self.number}_{self.topic}"


Part = Heading | Paragraph | Table | Numbered
