"""Questions to a history file. They run the code that the loop runs."""
