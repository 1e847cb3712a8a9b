"""History files, as historians and spreadsheets write them."""
