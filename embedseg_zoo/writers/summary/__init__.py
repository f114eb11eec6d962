"""What covers a whole run: the table of its images, and the report."""
