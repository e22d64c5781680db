"""Lanes from fused lines and aligned drives. `derive.py` has the steps in order, and docs/lanes.md the method."""
