"""Figures and the PDF, drawn from stored results alone."""
