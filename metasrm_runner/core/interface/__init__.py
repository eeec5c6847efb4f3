"""What environments and algorithms agree on. A plug-in subclasses and is handed these types."""
