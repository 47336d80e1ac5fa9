"""Scripts that reproduce the documented figures. They are not part of the package."""
