"""Users' paths, as ray tracers export them."""
