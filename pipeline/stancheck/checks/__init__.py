"""One check a file: each names its targets and reduces their draws to a result."""
