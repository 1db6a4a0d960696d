"""The one fit, the targets that are built on it, and the loop that reaches them."""
