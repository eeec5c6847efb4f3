"""The four commands. Each reads its flags, calls the library in api/, and prints."""
