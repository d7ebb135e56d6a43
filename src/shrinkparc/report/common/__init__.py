"""What the report and the people's pages have in common: a style sheet, and how messages and numbers are shown."""
