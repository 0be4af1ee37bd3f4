"""Arrays that are computed from their geometry."""
