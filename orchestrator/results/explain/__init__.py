"""Why one cell got what it got in one slot: the offers, the radio, and the text that shows them."""
