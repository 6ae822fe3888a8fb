"""Pictures and self-contained pages. Matplotlib and Jinja2 are imported only when one is made."""
