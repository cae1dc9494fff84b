"""One slot's market: prices that clear it, and whole frames at those prices."""
