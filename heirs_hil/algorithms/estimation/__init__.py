"""Channel estimators: a capture in, a channel out."""
