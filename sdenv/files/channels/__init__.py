"""Recorded channel matrices, and the training and test parts of a data set."""
