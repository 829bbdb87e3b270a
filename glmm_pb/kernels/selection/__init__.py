"""The chance of publication by size, the constraint's root, and published draws."""
