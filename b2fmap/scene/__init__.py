"""The tables that several drives share: stations, what they saw, and groups of signs."""
