"""The experiments of Rottman, Bauer, Modin and Joshi (2015), on any pair of scans."""
