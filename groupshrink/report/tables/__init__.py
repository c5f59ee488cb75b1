"""The printed summaries, and the table for a paper."""
