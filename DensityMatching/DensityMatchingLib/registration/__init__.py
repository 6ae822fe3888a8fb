"""Registering one pair of scans, with the example and the survey behind the penalty's preview."""
