"""The edge of the engine. Only here do ITK's axis order and RAS coordinates appear."""
