"""On-board protocols, by which satellites agree on a slot with no controller, and the parts that they are made of."""
