"""From files, whatever their format, to rows of values with stamps. `records` is the way in."""
