"""What environments and algorithms are written with. It imports no other package of ours."""
