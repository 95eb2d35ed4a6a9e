"""From a pattern to its columns' values, on threads and ranks."""
