"""What all summaries and reports share: the page, charts, tables and wording."""
