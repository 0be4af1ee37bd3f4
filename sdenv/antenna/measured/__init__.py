"""Arrays and couplings that come from a solver's or a chamber's files."""
