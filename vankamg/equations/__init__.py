"""The equations: checked input, and its discretisation."""
