"""The procedures, on numpy arrays alone. Arrays are 2-D: one family a row, its tests along the last axis."""
