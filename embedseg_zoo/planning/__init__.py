"""From what the user asked, and the data's statistics, to what will be done."""
