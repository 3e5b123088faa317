"""Find the table: its header and body, apart from titles, sections and footnotes."""
