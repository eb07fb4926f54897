"""A camera's tracks, as landmarks in the filter."""
