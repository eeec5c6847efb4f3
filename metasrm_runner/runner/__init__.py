"""From settings to finished seeds: config/ plans a sweep, and sweep/ shares it among workers."""
