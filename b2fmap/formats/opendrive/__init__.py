"""The map as OpenDRIVE 1.7, for driving simulators. docs/exports.md says what becomes what.

The steps: `sections` puts neighbouring lanes side by side, `network` joins the sections into roads and junctions,
`shapes` fits each road's cubics, `signals` places what stands by the road, and `document` writes the XML.
"""

from b2fmap.formats.opendrive.document import opendrive_lines

__all__ = ["opendrive_lines"]
