"""Records to plots, HTML pages and CSV."""
