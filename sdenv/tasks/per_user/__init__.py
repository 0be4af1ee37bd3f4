"""The interface that the per-user forms share."""
