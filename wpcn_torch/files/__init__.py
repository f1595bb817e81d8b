"""File formats, to and from plain arrays and dicts. The types in `model` wrap these."""
