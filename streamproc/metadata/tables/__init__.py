"""Station lists as tables: CSV, the FDSN text format, white space, spreadsheets and CSS 3.0."""
