"""What the views show and change: the choices, their history, and the live session. It knows no widget."""
