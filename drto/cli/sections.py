"""A report's paragraphs and tables on the terminal."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from drto.cli.output import console, print_table

if TYPE_CHECKING:
    from drto.report.page import Table


def print_sections(sections: "Iterable[str | Table]") -> None:
    for section in sections:
        if not isinstance(section, str):
            print_table(section.title, section.headings, section.rows)
        elif section:
            console().print(section, end="\n\n", soft_wrap=True)
