"""Controls that any view may use. They know neither the views nor the state."""
