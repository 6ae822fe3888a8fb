"""What differs between operating systems. Nothing here loads more than the standard library."""
