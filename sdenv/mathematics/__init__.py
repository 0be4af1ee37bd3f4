"""Precoders, selection, capacity, estimation and link adaptation, on whitened channels. It knows no geometry."""
