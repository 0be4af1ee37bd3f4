"""The networks: for each, one `Agent` class that leads from observations through its layers to actions."""
