"""Where a map tells the truth about the data: cell by cell, and group by group."""
