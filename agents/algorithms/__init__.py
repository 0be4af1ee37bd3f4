"""The training algorithms, one to a file. Each reaches a network through its `Agent` class."""
