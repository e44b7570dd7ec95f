"""Matrix models estimated from individuals that were followed by stage, and their sampling error."""
