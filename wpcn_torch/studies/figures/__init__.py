"""The figures of the paper's Section V, and the measurements behind its claims."""
