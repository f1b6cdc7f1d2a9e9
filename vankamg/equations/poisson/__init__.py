"""The scalar equation `-div(k grad u) + c u = f`, by finite volumes."""
