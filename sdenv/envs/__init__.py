"""The Gymnasium environments. A task says what is observed and chosen; the rest is shared."""
