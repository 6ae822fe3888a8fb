"""Many pairs from one table, registered on a cluster."""
