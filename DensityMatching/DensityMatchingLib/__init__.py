"""All that touches Slicer. The worker process imports this package too, so this file imports nothing."""
