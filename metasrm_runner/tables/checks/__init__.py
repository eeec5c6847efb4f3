"""Signs that a table may not mean what it was read as.

A strong sign refuses the table, and a weak one gives a warning. Users paste what we propose, so a
message gives a key with its value only where following it is unlikely to cause a misreading.
Otherwise it describes what it saw, and leaves the choice to the user.
"""
