"""Where a map agrees with the data: cell by cell, and group by group."""
