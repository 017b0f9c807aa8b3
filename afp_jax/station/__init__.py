"""Following a source that may stall, drop or never end, and totalling its plays."""
