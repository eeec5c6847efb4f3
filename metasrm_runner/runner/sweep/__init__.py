"""From checked configurations to stored results: blocks of seeds, and who runs them."""
