"""The commands that work on a store, written as those of `b2fmap.cli` are."""
