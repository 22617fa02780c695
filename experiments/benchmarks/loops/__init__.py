"""The same hourly rules as numba loops, against which mgjax is timed."""
