"""The benchmark: five entries, each with a shifted test, and a score on which the best tuned rule has 100."""
