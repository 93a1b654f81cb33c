"""Results for people: sentences, tables, pages and folders."""
