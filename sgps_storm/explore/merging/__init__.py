"""Merges states that a property cannot tell apart, while they are explored."""
