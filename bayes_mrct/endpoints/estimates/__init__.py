"""A published table of regional effects."""
