"""Writes grids of text for a terminal, HTML, LaTeX or CSV."""
