"""Files to named arrays or tables and back. Nothing here knows of the model."""
