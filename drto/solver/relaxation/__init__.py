"""A plan that passes its limits least where none can hold them, or else the limit that is in the way."""
