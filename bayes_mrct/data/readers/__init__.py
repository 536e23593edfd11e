"""One reader for each file format. `reading` chooses among them."""
