"""The files of a run, and how they are written safely and read again."""
