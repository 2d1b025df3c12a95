"""The grouped mirrored knockoff procedure (MacDonald 2018, chapter 3): masking, the path, and the models."""
