"""Drawing the numbers of analysis/ with matplotlib. Each kind of plot returns a `Figure`.

Nothing here uses pyplot, so no window opens and no global state changes.
"""
