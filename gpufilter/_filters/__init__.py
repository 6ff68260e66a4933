"""The public filters, a file for each family."""
