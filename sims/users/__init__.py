"""Where the users are: the region, its cells, the population and the demand."""
