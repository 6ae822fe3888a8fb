"""Following a volume sequence through the breath."""
