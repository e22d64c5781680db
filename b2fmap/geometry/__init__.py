"""Geodesy, splines and their segments, ray casting, and the grid of work tiles."""
