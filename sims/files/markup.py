"""XML, with no entities expanded and no document type fetched."""

import re
from collections.abc import Iterator
from io import StringIO
from pathlib import Path
from xml.etree.ElementTree import Element

from ..errors import MAX_NESTING, InputError


def xml_events(path: Path, text: str, start: int) -> Iterator[tuple[str, Element]]:
    """The "start" and "end" of each element. The XML begins at `start`, below any title."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import ParseError, iterparse

    # The text is decoded already, so a declared encoding no longer holds.
    body = "\n" * text.count("\n", 0, start) + re.sub(r"^<\?xml[^>]*>", "", text[start:])
    depth = 0
    try:
        for event, element in iterparse(StringIO(body), ("start", "end"), forbid_dtd=True):
            depth += 1 if event == "start" else -1
            if depth > MAX_NESTING:
                raise InputError(f"{path}: nested more than {MAX_NESTING} deep. Check that the file is right.")
            yield event, element
    except DefusedXmlException:
        raise InputError(f"{path}: XML entities are not expanded. Remove the DOCTYPE declaration.") from None
    except ParseError as error:
        raise InputError(
            f"{path}, line {error.position[0]}: the XML is damaged or cut off. Download it again."
        ) from None


def tag_of(element: Element) -> str:
    """Without its namespace."""
    return element.tag.rpartition("}")[2]
