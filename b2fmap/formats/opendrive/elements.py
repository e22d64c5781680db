"""Making XML elements."""

from xml.etree.ElementTree import Element, SubElement

from b2fmap.formats.road_map import xml_text


def add(parent: Element, tag: str, **attributes: object) -> Element:
    """A new last child. Attributes that are None are left out."""
    return SubElement(parent, tag, {name: _text(value) for name, value in attributes.items() if value is not None})


def _text(value: object) -> str:
    return f"{value + 0.0:.10g}" if isinstance(value, float) else xml_text(str(value))
