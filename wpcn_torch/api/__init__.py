"""The public verbs: their checks, batches and workers."""
