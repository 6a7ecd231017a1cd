"""Results as words, tables and pictures, the same in a terminal, a notebook and a page."""
