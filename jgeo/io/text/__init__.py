"""Text as people save it, whatever the format: encodings, numbers, separators, dates and times."""
