"""Commissioning: registrations whose answer is known, as AAPM TG-132 asks of a clinic before it uses a program."""
