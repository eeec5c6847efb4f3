"""From stored rows to the numbers and tables that a user reads. plotting/ draws them."""
