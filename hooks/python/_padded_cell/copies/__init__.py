"""Ordinary objects by copy: the host's on their way in, and the cell's as plain data on request."""
