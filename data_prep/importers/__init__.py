"""Public data sets, as their owners publish them, to jaxbeat's folder layout."""
