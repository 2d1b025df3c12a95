"""The catalogue of methods, and a paragraph for a paper on one of them, or on a result."""
