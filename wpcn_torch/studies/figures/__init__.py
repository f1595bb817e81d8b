"""The figures of the paper's Section V."""
