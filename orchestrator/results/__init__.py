"""What is made from a stored run: its check, explanations, exports and the report."""
