"""The Stan program, its data, its observations, and the contract between them."""
