"""The encoder's former place."""

from b2fmap.server.tiles.encoding import load_encoder

__all__ = ["load_encoder"]
