"""The packets that arrive for each user, slot by slot."""
