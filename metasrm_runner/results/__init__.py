"""What a run gave: `Results`, with its files, tables and pictures. Nothing here simulates."""
