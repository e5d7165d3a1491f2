"""The prescription: everything that is fixed before the data."""
