"""REST routes and the console."""
