"""Makes data sets in jaxbeat's folder layout: see docs/data.md."""
