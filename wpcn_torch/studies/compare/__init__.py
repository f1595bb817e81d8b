"""The methods side by side on the same draws."""
