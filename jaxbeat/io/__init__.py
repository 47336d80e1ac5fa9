"""Files in and out. Private; imports no JAX."""
