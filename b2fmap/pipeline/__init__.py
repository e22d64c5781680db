"""The stages that make a map, computed in work tiles."""
