"""A whole run: from the user's files to a folder of results."""
