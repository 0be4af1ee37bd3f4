"""Users' paths, how they move, and what the base station learns of them."""
