"""Sentences: a summary's remarks, the table's footnotes and the methods paragraphs."""
