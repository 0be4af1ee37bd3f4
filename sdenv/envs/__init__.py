"""Gymnasium's side: any task as a single or a vector environment."""
