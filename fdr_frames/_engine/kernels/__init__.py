"""Fast operations on arrays, with no statistics: sorting, segments, threads and packed keys."""
