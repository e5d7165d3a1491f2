"""The one way from events to decisions, shared by runs, monitors and simulations."""
