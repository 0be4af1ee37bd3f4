"""Array and precoder mathematics, for batches. Imports neither gymnasium nor torch."""
